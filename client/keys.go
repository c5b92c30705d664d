package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/store"
)

// KeyStatus says which encryption keys the stored data needs, and who has them. A key is named by its id, which tells nothing of it.
type KeyStatus struct {
	// Keys are those of the process that answered, and KeysError says why it could not get them afresh.
	Keys      []string `json:"keys"`
	KeysError string   `json:"keys_error,omitempty"`
	// Services has those that encrypt, or still have encrypted values.
	Services []ServiceKeys `json:"services"`
	// Stale counts the values that a rotation would store anew.
	Stale int64 `json:"stale"`
	// Unused has the keys that this process or a worker holds, that write nothing, and that no stored value needs.
	Unused []string `json:"unused"`
	// Problems says, in words, which worker lacks which key.
	Problems []string `json:"problems"`
}

// ServiceKeys is the part of a [KeyStatus] about one service.
type ServiceKeys struct {
	// Service is "[site:]service", or "" for the receipts that have outlived their instances.
	Service string `json:"service"`
	Encrypt bool   `json:"encrypt"`
	// WritesWith is the key of new values.
	WritesWith string     `json:"writes_with,omitempty"`
	Stored     []KeyCount `json:"stored"`
	Stale      int64      `json:"stale"`
}

// KeyCount counts what is stored with one key.
type KeyCount struct {
	// Key is "" for what is in the clear.
	Key string `json:"key"`
	// Instances counts the states among the Values.
	Instances int64 `json:"instances"`
	Values    int64 `json:"values"`
}

// KeyStatus reads every stored value's header, so it takes as long as a count of them would. It needs no key.
func (c *Client) KeyStatus(ctx context.Context) (KeyStatus, error) {
	return c.keyStatus(ctx, -1)
}

func (c *Client) encrypter() (store.Encrypter, error) {
	encrypter, ok := c.store().(store.Encrypter)
	if !ok {
		return nil, payload.ErrNoEncryption
	}
	return encrypter, c.parts().Grant.CheckUnlimited()
}

// keyStatus goes through so many parts of the store, or with -1 through all.
func (c *Client) keyStatus(ctx context.Context, parts int) (KeyStatus, error) {
	encrypter, err := c.encrypter()
	if err != nil {
		return KeyStatus{}, err
	}
	own, failure := encrypter.KeyIDs()
	status := KeyStatus{Keys: append([]string{}, own...), Services: []ServiceKeys{}, Unused: []string{}, Problems: []string{}}
	if failure != nil {
		status.KeysError = failure.Error()
	}
	services, err := c.store().Services(ctx)
	if err != nil {
		return KeyStatus{}, err
	}
	for _, s := range services {
		if s.Encrypts() {
			status.Services = append(status.Services, ServiceKeys{Service: s.String(), Encrypt: true, WritesWith: ops.WritingKey(s), Stored: []KeyCount{}})
		}
	}
	for after := ""; parts != 0; parts-- {
		page, err := encrypter.KeyUse(ctx, after)
		if err != nil {
			return KeyStatus{}, err
		}
		for _, use := range page.Items {
			status.add(use)
		}
		after = page.Next
		if after == "" {
			break
		}
	}
	workers, err := c.Workers(ctx)
	if err != nil {
		return KeyStatus{}, err
	}
	status.conclude(workers)
	return status, nil
}

func (k *KeyStatus) add(use store.KeyUse) {
	name := ""
	if use.Service != (perdure.ServiceName{}) {
		name = use.Service.String()
	}
	n := slices.IndexFunc(k.Services, func(s ServiceKeys) bool { return s.Service == name })
	if n < 0 {
		n, k.Services = len(k.Services), append(k.Services, ServiceKeys{Service: name})
	}
	s := &k.Services[n]
	n = slices.IndexFunc(s.Stored, func(c KeyCount) bool { return c.Key == use.Key })
	if n < 0 {
		n, s.Stored = len(s.Stored), append(s.Stored, KeyCount{Key: use.Key})
	}
	s.Stored[n].Instances += use.Instances
	s.Stored[n].Values += use.Values
	s.Stale, k.Stale = s.Stale+use.Stale, k.Stale+use.Stale
}

// needs gives the keys that a service's workers must hold.
func (s ServiceKeys) needs() []string {
	keys := []string{s.WritesWith}
	for _, c := range s.Stored {
		keys = append(keys, c.Key)
	}
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(keys))), func(key string) bool { return key == "" })
}

func (k *KeyStatus) conclude(workers []perdure.Worker) {
	slices.SortFunc(k.Services, func(a, b ServiceKeys) int { return strings.Compare(a.Service, b.Service) })
	held := slices.Clone(k.Keys)
	for _, w := range workers {
		held = append(held, w.Keys...)
	}
	k.Unused = append(k.Unused, slices.Compact(slices.Sorted(slices.Values(held)))...)
	for _, s := range k.Services {
		slices.SortFunc(s.Stored, func(a, b KeyCount) int { return strings.Compare(a.Key, b.Key) })
		k.Unused = slices.DeleteFunc(k.Unused, func(key string) bool { return slices.Contains(s.needs(), key) })
		if lack := s.lack(workers); lack != "" {
			k.Problems = append(k.Problems, s.Service+": "+lack)
		}
	}
}

// lack names the first of a service's workers that lacks a key which it needs, or gives "".
func (s ServiceKeys) lack(workers []perdure.Worker) string {
	for _, w := range workers {
		missing := without(s.needs(), w.Keys)
		if len(missing) > 0 && serves(w, s.Service) {
			return fmt.Sprintf("the worker with pid %d on %s lacks the key %s; add it to that worker's [encryption] keys", w.PID, w.Machine, strings.Join(missing, " and "))
		}
	}
	return ""
}

func serves(w perdure.Worker, service string) bool {
	return slices.ContainsFunc(w.Serves, func(s perdure.Served) bool { return s.String() == service })
}

func without(keys, held []string) []string {
	return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return slices.Contains(held, key) })
}

// RotateKeys starts a [Job] that stores every value as its service would write it now: with the workers' first key,
// or in the clear if it no longer encrypts. Work goes on meanwhile. The job's counts are of values. It needs no key here.
// The error is [perdure.ErrConflict] if this client has a new first key that the running workers do not write with yet.
func (c *Client) RotateKeys(ctx context.Context) (Job, error) {
	action := Action{Verb: ops.RotateKeys}
	return ambient.Intercept(ctx, c.parts().Interceptors, action.work(), func(ctx context.Context) (Job, error) {
		status, err := c.KeyStatus(ctx)
		if err != nil {
			return Job{}, err
		}
		workers, err := c.Workers(ctx)
		if err != nil {
			return Job{}, err
		}
		for _, s := range status.Services {
			if slices.Index(status.Keys, s.WritesWith) > 0 && len(workers) > 0 {
				return Job{}, perdure.Errorf(perdure.ErrConflict, "the first key here is %s, but the workers of %s write with %s; give them the same keys first, and then rotate",
					status.Keys[0], s.Service, s.WritesWith)
			}
		}
		job := Job{Action: action, Actor: c.parts().Actor, Total: status.Stale, Summary: Summary{Verb: action.Verb}.snapshot()}
		job.Began, err = c.store().Now(ctx)
		if err != nil {
			return Job{}, err
		}
		n, err := c.builtinInstance(ctx, systemsite.Bulk.NewRef(), job)
		if err != nil {
			return Job{}, err
		}
		n.Properties, n.Version = job.properties(), 2 // the first release's workers would refuse it
		result, err := c.store().Create(c.audited(ctx, "rotate-encryption-keys", fmt.Sprintf("%d values are to be stored anew", job.Total)), n)
		if err != nil {
			return Job{}, err
		}
		c.parts().Publisher.Announce(result.Effects)
		return job.of(result.Instance), nil
	})
}

// keySample is how many parts of the store a doctor reads. Ids are hashes, so those are a fair sample.
const keySample = 10

// checkKeys says nothing of an installation in which nobody has had a key.
func (c *Client) checkKeys(ctx context.Context) (checks []Check, _ error) {
	encrypter, refusal := c.encrypter()
	services, err := c.store().Services(ctx)
	if refusal != nil || err != nil {
		return nil, err
	}
	own, failure := encrypter.KeyIDs()
	if failure != nil {
		checks = append(checks, Check{Name: "keys", Health: Warning, Detail: "this process cannot get its keys: " + failure.Error()})
	}
	everEncrypted := func(s perdure.Service) bool {
		return len(s.Keys) > 0 || s.Setting(perdure.OptionEncrypt).Source != perdure.FromDefault
	}
	if !slices.ContainsFunc(services, everEncrypted) {
		return checks, nil
	}
	status, err := c.keyStatus(ctx, keySample)
	if err != nil {
		return checks, err
	}
	workers, err := c.Workers(ctx)
	for _, s := range status.Services {
		check := Check{Name: "keys", Service: s.Service, Health: Warning}
		switch lack, missing := s.lack(workers), without(s.needs(), own); {
		case lack != "":
			check.Health, check.Detail = Problem, lack
		case s.Stale > 0:
			check.Detail = "some of its values are not stored as it writes them now; see: ctl keys status, and: ctl keys rotate"
		case !s.Encrypt:
			continue
		case len(missing) > 0:
			check.Detail = fmt.Sprintf("this process lacks the key %s, so it can neither read nor write its values; it has %s",
				strings.Join(missing, " and "), cmp.Or(strings.Join(own, ", "), "none"))
		default:
			check.Health, check.Detail = Healthy, "it is encrypted with the key "+s.WritesWith
		}
		checks = append(checks, check)
	}
	return checks, err
}

// keys tells of a service that no live worker can run for want of its key.
func (g *diagnosis) keys() {
	needed := g.settings.Keys
	serving := slices.DeleteFunc(slices.Clone(g.workers), func(w perdure.Worker) bool { return !serves(w, g.Ref.ServiceName().String()) })
	canRun := func(w perdure.Worker) bool { return len(without(needed, w.Keys)) < len(needed) }
	if g.settings.Encrypts() && len(needed) > 0 && len(serving) > 0 && !slices.ContainsFunc(serving, canRun) {
		g.add("no_key", "No worker of its service has the encryption key "+strings.Join(needed, " or "),
			"Add it to their [encryption] keys; nothing is lost meanwhile", "ctl keys status")
	}
}
