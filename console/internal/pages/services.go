package pages

import (
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/insight"
)

// optionHelp describes an option. Whether a value is right is for the client to say.
type optionHelp struct {
	Name    perdure.Option
	Meaning string
	// Choices is empty for a duration or a number.
	Choices []string
	// kinds are those that the option bears on. None means all.
	kinds []perdure.Kind
}

var (
	hosted  = []perdure.Kind{perdure.KindService, perdure.KindFlow}
	durable = []perdure.Kind{perdure.KindService}
	flows   = []perdure.Kind{perdure.KindFlow}
)

var optionHelps = []optionHelp{
	{perdure.OptionOnError, "What an error that nothing handles does to the flow.", []string{"suspend", "abandon", "cancel", "terminate", "fail"}, flows},
	{perdure.OptionMaxSteps, "Steps running at once, on all workers. 0 is no limit.", nil, flows},
	{perdure.OptionStepRate, "Steps started a second, on all workers. 0 is no limit.", nil, flows},
	{perdure.OptionOnPanic, "What a panic in an operation does to the instance.", []string{"abandon", "suspend", "terminate"}, durable},
	{perdure.OptionTransactional, "Operations run in the transaction that saves them.", []string{"false", "true"}, durable},
	{perdure.OptionOnCompletion, "What becomes of an instance when it completes.", []string{"keep", "delete"}, nil},
	{perdure.OptionRetention, "How long completed instances are kept. 0s is for ever.", nil, nil},
	{perdure.OptionFormat, "How states are serialized from now on.", []string{"json", "cbor"}, nil},
	{perdure.OptionEncoding, "How states are compressed from now on.", []string{"none", "gzip"}, nil},
	{perdure.OptionEvents, "Publish lifecycle events.", []string{"false", "true"}, nil},
	{perdure.OptionIdle, "How long an idle instance stays in memory.", nil, hosted},
	{perdure.OptionLocking, "The sort of lock that a host takes.", []string{"leased", "timed", "forever", "none"}, hosted},
	{perdure.OptionLockTime, "The term of a timed lock.", nil, hosted},
	{perdure.OptionLeaseRenewal, "How often a host renews its lease.", nil, hosted},
	{perdure.OptionOnLocked, "What a call does when another holds the lock.", []string{"forward", "fail", "retry", "aggressive_retry", "force"}, durable},
}

type optionRow struct {
	optionHelp
	perdure.Setting
}

// optionRows gives the options that bear on the service or have been set, those with no description last.
func optionRows(s client.Service) (rows []optionRow) {
	helps := slices.Clone(optionHelps)
	for _, o := range perdure.Options() {
		if !slices.ContainsFunc(helps, func(h optionHelp) bool { return h.Name == o }) {
			helps = append(helps, optionHelp{Name: o})
		}
	}
	for _, h := range helps {
		if setting := s.Options[h.Name]; h.kinds == nil || s.Kind == "" || slices.Contains(h.kinds, s.Kind) || setting.Source != perdure.FromDefault {
			rows = append(rows, optionRow{h, setting})
		}
	}
	return rows
}

func services(r request) error {
	rows, err := serviceRows(r)
	if err != nil {
		return err
	}
	return r.show("services", frame{Title: "Services", Section: "services", Live: true, Page: struct{ Services []serviceRow }{rows}})
}

func service(r request) error {
	name, err := perdure.ParseServiceName(r.PathValue("service"))
	if err != nil {
		return err
	}
	var page struct {
		serviceRow
		Settings    []optionRow
		Breakpoints []client.Breakpoint
	}
	if page.Service, err = r.c.Service(r.Context(), name); err != nil {
		return err
	}
	backlog, err := insight.Backlog(r.Context(), r.c)
	if err != nil {
		return err
	}
	if page.Breakpoints, err = r.c.Breakpoints(r.Context()); err != nil {
		return err
	}
	page.Breakpoints = slices.DeleteFunc(page.Breakpoints, func(b client.Breakpoint) bool { return b.ServiceName != name })
	page.Settings, page.Oldest = optionRows(page.Service), backlog[name]
	return r.show("service", frame{Title: name.String(), Section: "services", Live: true, Page: page})
}

func changeService(r request, change func(perdure.ServiceName) error) error {
	name, err := perdure.ParseServiceName(r.PathValue("service"))
	if err == nil {
		err = change(name)
	}
	if err != nil {
		return err
	}
	return r.redirect("services/"+name.String(), "saved")
}

func hold(r request) error {
	return changeService(r, func(name perdure.ServiceName) error { return r.c.Hold(r.Context(), name) })
}

func release(r request) error {
	return changeService(r, func(name perdure.ServiceName) error { return r.c.Release(r.Context(), name) })
}

// setOption sets one option, so that a page which has gone stale overwrites no other.
func setOption(r request) error {
	option, value := perdure.Option(r.PostForm.Get("option")), strings.TrimSpace(r.PostForm.Get("value"))
	if r.PostForm.Has("reset") {
		value = ""
	}
	return changeService(r, func(name perdure.ServiceName) error {
		_, err := r.c.SetOptions(r.Context(), name, map[perdure.Option]string{option: value})
		return err
	})
}
