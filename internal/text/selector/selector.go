// Package selector is a filter as ctl's flags, URLs and request bodies write it.
package selector

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/property"
)

// Selector is the text of a filter. In a body no field may be empty, since an unset variable must not widen an action.
type Selector struct {
	Site          string   `query:"site" json:"site,omitempty" minLength:"1"`
	Service       string   `query:"service" json:"service,omitempty" minLength:"1" doc:"In any site, unless written site:service."`
	Status        string   `query:"status" json:"status,omitempty" enum:"running,suspended,completed"`
	Condition     string   `query:"condition" json:"condition,omitempty" minLength:"1"`
	Machine       string   `query:"machine" json:"machine,omitempty" minLength:"1"`
	Prop          []string `query:"prop,explode" json:"prop,omitempty" minItems:"1" doc:"Properties, each as NAME=VALUE."`
	Error         string   `query:"error" json:"error,omitempty" minLength:"1" doc:"An error code."`
	Step          string   `query:"step" json:"step,omitempty" minLength:"1"`
	Version       int      `query:"version" json:"version,omitempty" minimum:"1"`
	Parent        string   `query:"parent" json:"parent,omitempty" minLength:"1" doc:"The id or ref of the instance that started them."`
	KeyPrefix     string   `query:"key_prefix" json:"key_prefix,omitempty" minLength:"1"`
	AtStepFor     string   `query:"at_step_for" json:"at_step_for,omitempty" minLength:"1" doc:"Live flows that have stood at their step for this duration, or since before this time."`
	Where         string   `query:"where" json:"where,omitempty" minLength:"1" doc:"A condition on the variable state, in CEL. It is a scan: each state that the other fields match is read."`
	CreatedAfter  string   `query:"created_after" json:"created_after,omitempty" minLength:"1" doc:"A time, or a duration meaning ago."`
	CreatedBefore string   `query:"created_before" json:"created_before,omitempty" minLength:"1" doc:"A time, or a duration meaning ago."`
	UpdatedAfter  string   `query:"updated_after" json:"updated_after,omitempty" minLength:"1" doc:"A time, or a duration meaning ago."`
	UpdatedBefore string   `query:"updated_before" json:"updated_before,omitempty" minLength:"1" doc:"A time, or a duration meaning ago."`
}

func (s *Selector) texts() map[string]*string {
	return map[string]*string{
		"site": &s.Site, "service": &s.Service, "status": &s.Status, "condition": &s.Condition,
		"machine": &s.Machine, "error": &s.Error, "step": &s.Step, "parent": &s.Parent,
		"key_prefix": &s.KeyPrefix, "at_step_for": &s.AtStepFor, "where": &s.Where,
		"created_after": &s.CreatedAfter, "created_before": &s.CreatedBefore,
		"updated_after": &s.UpdatedAfter, "updated_before": &s.UpdatedBefore,
	}
}

// Set gives a field its text, by its name in a URL. A property is added to the others.
func (s *Selector) Set(name, text string) (err error) {
	switch name {
	case "prop":
		s.Prop = append(s.Prop, text)
	case "version":
		s.Version, err = strconv.Atoi(text)
		if err != nil || s.Version < 1 {
			return perdure.Errorf(perdure.ErrInvalid, "a version is a whole number from 1")
		}
	default:
		*s.texts()[name] = text
	}
	return nil
}

// Read takes a selector from a form, where an empty field is unset.
func Read(form url.Values) (s Selector, err error) {
	for name, field := range s.texts() {
		*field = strings.TrimSpace(form.Get(name))
	}
	for _, pair := range form["prop"] {
		if name, value, ok := property.SplitTyped(pair); ok {
			s.Prop = append(s.Prop, property.Join(name, value))
		} else if strings.TrimSpace(pair) != "" {
			s.Prop = append(s.Prop, pair) // for Filter to refuse
		}
	}
	if text := strings.TrimSpace(form.Get("version")); text != "" {
		err = s.Set("version", text)
	}
	return s, err
}

// Values is the reverse of [Read].
func (s Selector) Values() url.Values {
	form := url.Values{}
	for name, field := range s.texts() {
		if *field != "" {
			form.Set(name, *field)
		}
	}
	if len(s.Prop) > 0 {
		form["prop"] = slices.Clone(s.Prop)
	}
	if s.Version != 0 {
		form.Set("version", strconv.Itoa(s.Version))
	}
	return form
}

// Filter parses and checks the selector.
func (s Selector) Filter() (f perdure.Filter, err error) {
	f = perdure.Filter{
		Site: s.Site, Service: s.Service, Status: perdure.Status(s.Status), Condition: perdure.Condition(s.Condition),
		Machine: s.Machine, ErrorCode: s.Error, Step: s.Step, Version: s.Version, KeyPrefix: s.KeyPrefix, Where: s.Where,
	}
	if strings.Contains(s.Service, ":") {
		name, err := perdure.ParseServiceName(s.Service)
		if err != nil {
			return f, err
		}
		if s.Site != "" && s.Site != name.Site {
			return f, perdure.Errorf(perdure.ErrInvalid, "the site is given twice, and differently; leave one out")
		}
		f.Site, f.Service = name.Site, name.Service
	}
	for _, pair := range s.Prop {
		name, value, ok := property.Split(pair)
		if earlier, twice := f.Properties[name]; !ok || twice && earlier != value {
			return f, perdure.Errorf(perdure.ErrInvalid, "write each property once, as NAME=VALUE")
		}
		if f.Properties == nil {
			f.Properties = map[string]string{}
		}
		f.Properties[name] = value
	}
	if s.Parent != "" {
		f.Parent, err = perdure.ParseID(s.Parent)
		if err != nil || f.Parent == (perdure.ID{}) {
			return f, perdure.Errorf(perdure.ErrInvalid, "the parent is neither an instance id nor [site:]service/key")
		}
	}
	bounds, texts := boundsOf(&f), s.texts()
	for _, name := range slices.Sorted(maps.Keys(bounds)) {
		if text := *texts[name]; text != "" {
			*bounds[name], err = moment.Parse(text, moment.Ago)
			if err != nil {
				return f, perdure.Errorf(perdure.ErrInvalid, "%s: %w", name, err)
			}
		}
	}
	return f, f.Check()
}

// At gives s with the bounds of f, so that a duration no longer moves with the clock.
func (s Selector) At(f perdure.Filter) Selector {
	texts := s.texts()
	for name, bound := range boundsOf(&f) {
		if !bound.IsZero() {
			*texts[name] = bound.UTC().Format(time.RFC3339Nano)
		}
	}
	return s
}

func boundsOf(f *perdure.Filter) map[string]*time.Time {
	return map[string]*time.Time{
		"created_after": &f.CreatedAfter, "created_before": &f.CreatedBefore,
		"updated_after": &f.UpdatedAfter, "updated_before": &f.UpdatedBefore, "at_step_for": &f.AtStepBefore,
	}
}
