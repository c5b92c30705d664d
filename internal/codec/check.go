package codec

import (
	"cmp"
	"encoding"
	"encoding/json"
	"reflect"
	"strings"

	"github.com/perdure-dev/perdure"
)

// Check refuses, naming the field, a type whose values would not survive a save.
// A type with its own marshaller and unmarshaller is trusted, and a field tagged
// `json:"-"` is left out on purpose.
func Check(t reflect.Type) error {
	return checker{}.check(t, cmp.Or(t.Name(), t.String()))
}

// A checker holds the types that it has met, since a type can contain itself.
type checker map[reflect.Type]bool

const wrapIt = `tag it json:"-", or wrap it in a type with MarshalJSON and UnmarshalJSON`

func refuse(path, why string) error {
	return perdure.Errorf(perdure.ErrInvalid, "%s would not survive a save: %s", path, why)
}

func has[I any](t reflect.Type) bool { return reflect.PointerTo(t).Implements(reflect.TypeFor[I]()) }

func writesItself(t reflect.Type) bool {
	return has[json.Marshaler](t) || has[encoding.TextMarshaler](t)
}

func (c checker) check(t reflect.Type, path string) error {
	if c[t] {
		return nil
	}
	c[t] = true
	if writesItself(t) {
		if !has[json.Unmarshaler](t) && !has[encoding.TextUnmarshaler](t) {
			return refuse(path, t.String()+" has a marshaller and no unmarshaller; add one")
		}
		return nil
	}
	switch t.Kind() {
	case reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer:
		return refuse(path, "it is a "+t.Kind().String()+"; "+wrapIt)
	case reflect.Interface:
		return refuse(path, "it is an interface, whose concrete type is not saved; "+wrapIt)
	case reflect.Pointer:
		return c.check(t.Elem(), path)
	case reflect.Slice, reflect.Array:
		return c.check(t.Elem(), path+"[]")
	case reflect.Map:
		if !usableKey(t.Key()) {
			return refuse(path, "its keys are "+t.Key().String()+"; use strings, integers, or a type with MarshalText and UnmarshalText")
		}
		if part := needsAddress(t.Elem()); part != nil {
			return refuse(path, "the marshaller of "+part.String()+" takes a pointer, which a map's values do not give; make the values pointers")
		}
		return c.check(t.Elem(), path+"[]")
	case reflect.Struct:
		return c.fields(t, path, map[string]string{}, map[reflect.Type]bool{})
	}
	return nil
}

// fields checks a struct. names maps the JSON names to their fields, through embedded structs too.
func (c checker) fields(t reflect.Type, path string, names map[string]string, embedded map[reflect.Type]bool) error {
	if embedded[t] {
		return refuse(path, "it is embedded twice; give the field a name")
	}
	embedded[t] = true
	for f := range t.Fields() {
		tag, at := f.Tag.Get("json"), path+"."+f.Name
		name, _, _ := strings.Cut(tag, ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		var err error
		switch {
		case tag == "-" || f.Name == "_":
		case f.Anonymous && name == "" && inner.Kind() == reflect.Struct && (f.IsExported() || inner == f.Type):
			err = c.fields(inner, at, names, embedded)
		case !f.IsExported():
			err = refuse(at, "it is unexported; export it, "+wrapIt)
		case names[cmp.Or(name, f.Name)] != "":
			err = refuse(at, "it has the same JSON name as "+names[cmp.Or(name, f.Name)]+"; rename one")
		default:
			names[cmp.Or(name, f.Name)] = at
			err = c.check(f.Type, at)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func usableKey(t reflect.Type) bool {
	if t.Implements(reflect.TypeFor[encoding.TextMarshaler]()) {
		return has[encoding.TextUnmarshaler](t)
	}
	return t.Kind() == reflect.String || t.Kind() >= reflect.Int && t.Kind() <= reflect.Uintptr
}

// needsAddress finds a type, held by value in t, whose marshaller encoding/json
// passes over unless the value has an address. big.Int is one.
func needsAddress(t reflect.Type) reflect.Type {
	switch {
	case t.Implements(reflect.TypeFor[json.Marshaler]()) || t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
	case writesItself(t):
		return t
	case t.Kind() == reflect.Array:
		return needsAddress(t.Elem())
	case t.Kind() == reflect.Struct:
		for f := range t.Fields() {
			if part := needsAddress(f.Type); part != nil && f.Tag.Get("json") != "-" {
				return part
			}
		}
	}
	return nil
}
