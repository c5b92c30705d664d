package statemerge

import (
	"reflect"
	"unsafe"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload/codec"
)

// Series lets apply put several parts into one draft of a large state, where a save and a decode between two of them
// would change nothing. It gives the new state and how many of the parts that has, which is 0 if it cannot tell.
//
// That is so while only fields have changed whose values JSON keeps as they are.
func Series[S, T any](state perdure.JSON, parts []perdure.JSON, apply func(s *S, i int, part T)) (perdure.JSON, int, error) {
	p := keptPlan[S](state)
	if p == nil || p.opaque || p.t.Kind() != reflect.Struct || !p.allSaved() {
		return nil, 0, nil
	}
	draft, err := Open[S](state)
	if err != nil || draft.from == nil {
		return nil, 0, err
	}
	value, n := reflect.ValueOf(draft.State).Elem(), 0
	for own := containers(value); n < len(parts) && (n == 0 || draft.from.renew(value, own)); n++ {
		var part T
		if loaded, err := Load("state", parts[n], &part); err != nil || loaded.strays {
			break
		}
		apply(draft.State, n, part)
	}
	state, err = draft.Save()
	return state, n, err
}

// renew makes a draft what a save and a decode would, and reports false if it cannot. own has the draft's lists and maps
// as they were. One that has been replaced is copied, as is any other field, since it may share its parts by now.
func (d *decoded) renew(draft reflect.Value, own map[int]container) bool {
	for i, f := range d.plan.fields {
		now := field(draft, i)
		switch {
		case !f.saved:
			if !now.IsZero() {
				return false
			}
		case !f.tabular():
			if !f.equal(field(d.value, i), now) {
				return false
			}
			now.Set(field(d.value, i))
			f.own(now)
		case f.flat || containerOf(now) == own[i]:
		case now.Len() == 0:
			return false
		default:
			f.own(now)
			own[i] = containerOf(now)
		}
	}
	return true
}

// tabular reports whether it is a literal, or a list or a map of literals.
func (p *plan) tabular() bool {
	return p.literal() || p.elem != nil && p.t.Kind() != reflect.Pointer && !codec.Custom(p.t) && p.elem.literal()
}

// literal reports whether it is a number, a boolean or a string, or a struct or an array of those, with no marshaller.
func (p *plan) literal() bool {
	for _, f := range p.fields {
		if !p.flat || !f.saved || !f.literal() {
			return false
		}
	}
	return p.flat && p.allSaved() && p.t != numberType && !codec.Custom(p.t) && (p.elem == nil || p.elem.literal())
}

// allSaved reports whether each field is a member of the JSON by itself, which no method can leave out.
func (p *plan) allSaved() bool {
	for i := range p.fields {
		if p.t.Field(i).Anonymous {
			return false
		}
	}
	return !hasIsZero(p.t)
}

// A container is where a list or a map is. Whether it is empty matters too, since a tag may then leave it out.
type container struct {
	at    unsafe.Pointer
	empty bool
}

func containerOf(v reflect.Value) container { return container{v.UnsafePointer(), v.Len() == 0} }

// containers gives those of a struct, by field.
func containers(v reflect.Value) map[int]container {
	all := map[int]container{}
	for i := range v.NumField() {
		if f := v.Field(i); f.Kind() == reflect.Slice || f.Kind() == reflect.Map {
			all[i] = containerOf(f)
		}
	}
	return all
}
