package payload

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/perdure-dev/perdure"
)

var unreceivedService = perdure.ServiceName{Site: perdure.SystemSite, Service: "messages"}

// A Policy says which key writes what. The zero value leaves everything in the clear.
type Policy struct {
	Keys *Keys
	// Services are those that encrypt. See [Encrypting].
	Services []perdure.Service
}

// Encrypting picks the services that encrypt, in a fixed order.
func Encrypting(all map[perdure.ServiceName]perdure.Service) (some []perdure.Service) {
	for _, s := range all {
		if s.Encrypts() {
			some = append(some, s)
		}
	}
	slices.SortFunc(some, func(a, b perdure.Service) int { return strings.Compare(a.String(), b.String()) })
	return some
}

// For gives the key that writes a service's values, nil if it does not encrypt, or [perdure.ErrNoKey].
// That is always one that its workers hold, so a process with a wrong key writes nothing.
func (p Policy) For(name perdure.ServiceName) (*Key, error) {
	for i := range p.Services {
		if s := &p.Services[i]; s.ServiceName == name {
			return p.OneOf(name.String(), s.Keys...)
		}
	}
	return nil, nil
}

// OneOf gives the first of these keys that the process holds.
func (p Policy) OneOf(subject string, ids ...string) (*Key, error) {
	for _, id := range ids {
		if key := p.Keys.find(id); key != nil {
			return key, nil
		}
	}
	return nil, p.Keys.lacks(subject, ids...)
}

// ForCopy is For for a state or a message of one of Perdure's own flows. These hold copies of other services'
// values, and are sealed as that service is. One that may be for any is sealed if any is.
func (p Policy) ForCopy(of perdure.ServiceName, content perdure.JSON) (*Key, error) {
	if len(p.Services) == 0 {
		return nil, nil
	}
	about, holdsValues := subjectOf(of, content)
	if !holdsValues {
		return nil, nil
	}
	var refusal error
	for _, s := range p.Services {
		if cmp.Or(about.Site, s.Site) == s.Site && cmp.Or(about.Service, s.Service) == s.Service {
			key, err := p.For(s.ServiceName)
			if err == nil {
				return key, nil
			}
			refusal = cmp.Or(refusal, err)
		}
	}
	return nil, refusal
}

// ForBook is For for a receipt that belongs to no instance. One can repeat a command, a job or a filter.
func (p Policy) ForBook(receipt []byte) (*Key, error) {
	if len(p.Services) == 0 {
		return nil, nil
	}
	var answer struct {
		Command struct {
			Ref      perdure.Ref
			Argument perdure.JSON
		}
	}
	if json.Unmarshal(receipt, &answer) == nil && len(answer.Command.Argument) > 0 {
		return p.For(answer.Command.Ref.ServiceName())
	}
	return p.ForCopy(perdure.ServiceName{Site: perdure.SystemSite, Service: "bulk"}, receipt)
}

// subjectOf says whose values such a state or message holds. An empty part of the name stands for any.
func subjectOf(of perdure.ServiceName, content perdure.JSON) (_ perdure.ServiceName, holdsValues bool) {
	var c struct {
		To       string
		Argument perdure.JSON
		Flow     perdure.ServiceName
		Plan     struct{ Flow perdure.ServiceName }
		// These are a job's.
		Children bool
		Filter   struct{ Site, Service, Where string }
		Action   struct {
			Verb     string
			Argument perdure.JSON
		}
	}
	_ = json.Unmarshal(content, &c) // what cannot be told is taken to be anybody's
	switch of.Service {
	case "families", "tasks":
		return perdure.ServiceName{}, false
	case "commands":
		if len(c.Argument) == 0 {
			return perdure.ServiceName{}, false
		}
	case "schedules", "backfills":
		if flow := cmp.Or(c.Plan.Flow, c.Flow); flow.Service != "" {
			return flow.Canonical(), true
		}
	case "bulk":
		// A retry quotes why its commands failed. The other verbs must work without a key.
		holdsValues = len(c.Action.Argument) > 0 || c.Action.Verb == "retry" || c.Filter.Where != ""
		if c.Children {
			return perdure.ServiceName{}, holdsValues
		}
		return perdure.ServiceName{Site: c.Filter.Site, Service: c.Filter.Service}, holdsValues
	}
	if to, err := perdure.ParseRef(c.To); err == nil {
		return to.ServiceName(), true
	}
	return perdure.ServiceName{}, true
}
