package pages

import (
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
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
	{perdure.OptionTenantMaxSteps, "Steps of one tenant running at once. 0 is no limit.", nil, flows},
	{perdure.OptionTenantStepRate, "Steps of one tenant started a second. 0 is no limit.", nil, flows},
	{perdure.OptionOnPanic, "What a panic in an operation does to the instance.", []string{"abandon", "suspend", "terminate"}, durable},
	{perdure.OptionTransactional, "Operations run in the transaction that saves them.", []string{"false", "true"}, durable},
	{perdure.OptionEndpoint, "pull, for a service that fetches its work. An address goes in a worker's config file.", nil, []perdure.Kind{perdure.KindExternal}},
	{perdure.OptionCommands, "The commands of its own that it takes, with commas between.", nil, []perdure.Kind{perdure.KindExternal}},
	{perdure.OptionAttempts, "How often a command is tried. 0 leaves it to the workers.", nil, []perdure.Kind{perdure.KindExternal}},
	{perdure.OptionBackoff, "The waits between a command's attempts, such as 1s,10s,1m. The last repeats.", nil, []perdure.Kind{perdure.KindExternal}},
	{perdure.OptionTimeout, "How long one attempt may take. 0s leaves it to the workers.", nil, []perdure.Kind{perdure.KindExternal}},
	{perdure.OptionOnCompletion, "What becomes of an instance when it completes.", []string{"keep", "delete"}, nil},
	{perdure.OptionRetention, "How long completed instances are kept. 0s is for ever.", nil, nil},
	{perdure.OptionFormat, "How states are serialized from now on.", []string{"json", "cbor"}, nil},
	{perdure.OptionEncoding, "How states are compressed from now on.", []string{"none", "gzip"}, nil},
	{perdure.OptionKeepStates, "How many of an instance's latest saves are kept as past states.", nil, hosted},
	{perdure.OptionEvents, "Publish lifecycle events.", []string{"false", "true"}, nil},
	{perdure.OptionEncrypt, "Store its data encrypted from now on. A rotation of the keys converts what is there.", []string{"false", "true"}, nil},
	{perdure.OptionIdle, "How long an idle instance stays in memory.", nil, hosted},
	{perdure.OptionLocking, "The sort of lock that a host takes.", []string{"leased", "timed", "forever", "none"}, hosted},
	{perdure.OptionLockTime, "The term of a timed lock.", nil, hosted},
	{perdure.OptionLeaseRenewal, "How often a host renews its lease.", nil, hosted},
	{perdure.OptionOnLocked, "What a call does when another holds the lock.", []string{"forward", "fail", "retry", "aggressive_retry", "force"}, durable},
}

type optionRow struct {
	optionHelp
	perdure.Setting
	// Typed is what its field holds.
	Typed string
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
			rows = append(rows, optionRow{h, setting, setting.Value})
		}
	}
	return rows
}

// optionEdits reads the form of all the settings. It has a row for each option, with the value that it
// was shown with, so only what was changed is set, and a page that has gone stale overwrites nothing else.
func optionEdits(f *form) (edits, shown map[perdure.Option]string, err error) {
	options, values, was := f.Values["option"], f.Values["value"], f.Values["was"]
	edits, shown = map[perdure.Option]string{}, map[perdure.Option]string{}
	for i, name := range options {
		o, value := perdure.Option(name), ""
		if i < len(values) {
			value = strings.TrimSpace(values[i])
		}
		if i < len(was) {
			shown[o] = was[i]
		}
		switch old, known := shown[o]; {
		case f.Get("reset") == name, f.Has("reset") && len(options) == 1:
			edits[o] = ""
		case !known || value != old:
			edits[o] = value
		}
	}
	if len(options) == 0 {
		err = perdure.Errorf(perdure.ErrInvalid, "the form names no option")
	}
	return edits, shown, err
}

// setOptions saves every setting that was changed. If that deletes instances it asks first,
// and going back from that question gives the settings as they were typed.
func setOptions(r request) error {
	page, err := readService(r)
	if err != nil {
		return err
	}
	f := r.typed("option", "value", "was", "reset")
	edits, shown, err := optionEdits(f)
	if err != nil {
		return err
	}
	if strings.HasSuffix(r.URL.Path, "/edit") {
		return page.showEdits(r, f, edits)
	}
	saved, err := page.save(r, f, edits, shown)
	switch {
	case err != nil:
		f.refuse(r, err)
	case !saved:
		return r.showForm(f, "deletions", frame{Title: "Delete instances?", Section: "services", Page: deletionsPage{page.ServiceName, f, edits}})
	case len(edits) == 0:
		return r.redirect("services/"+page.String(), "unchanged")
	default:
		return r.redirect("services/"+page.String(), "saved")
	}
	return page.showEdits(r, f, edits)
}

func (p servicePage) showEdits(r request, f *form, edits map[perdure.Option]string) error {
	for i, row := range p.Settings {
		if value := edits[row.Name]; value != "" {
			p.Settings[i].Typed = value
		}
	}
	p.Form = f
	return r.showForm(f, "service", frame{Title: p.String(), Section: "services", Page: p})
}

// save reports whether the edits are in force. With no error, they were held back by a warning.
func (p servicePage) save(r request, f *form, edits, shown map[perdure.Option]string) (saved bool, err error) {
	for o, value := range edits {
		now := p.Options[o].Value
		if old, known := shown[o]; known && old != now && value != now {
			return false, perdure.Errorf(perdure.ErrConflict, "%s has become %s since you opened the page, so nothing was saved; save again to replace that", o, now)
		}
	}
	deletions, err := r.c.PreviewOptions(r.Context(), p.ServiceName, edits)
	if err != nil || f.heldBack(r, deletions.Warning) {
		return false, err
	}
	_, err = r.c.SetOptions(r.Context(), p.ServiceName, edits)
	return err == nil, err
}

// deletionsPage asks whether edits that delete instances are meant.
type deletionsPage struct {
	Service perdure.ServiceName
	Form    *form
	Edits   map[perdure.Option]string
}
