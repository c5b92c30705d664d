package expr

import (
	"bytes"
	"reflect"
	"strconv"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"

	"github.com/perdure-dev/perdure/internal/text/rawjson"
)

// fromJSON gives the value of checked JSON. No text at all is null.
func fromJSON(text []byte) ref.Val {
	text = bytes.TrimSpace(text)
	switch rawjson.Opening(text) {
	case '{':
		return &object{text: text}
	case '[':
		var items []ref.Val
		for item := range rawjson.Elements(text) {
			items = append(items, fromJSON(item))
		}
		return &list{types.NewRefValList(types.DefaultTypeAdapter, items), text}
	case '"':
		return types.String(rawjson.Unquote(text))
	case 't':
		return types.True
	case 'f':
		return types.False
	case 'n', 0:
		return types.NullValue
	}
	return number(text)
}

// number refuses an integer that a double would round.
func number(text []byte) ref.Val {
	if bytes.ContainsAny(text, ".eE") {
		if f, err := strconv.ParseFloat(string(text), 64); err == nil {
			return types.Double(f)
		}
	} else if i, err := strconv.ParseInt(string(text), 10, 64); err == nil {
		return types.Int(i)
	} else if u, err := strconv.ParseUint(string(text), 10, 64); err == nil {
		return types.Uint(u)
	}
	return types.NewErr("a number does not fit in 64 bits; keep it as text")
}

// bytesPerElement turns the size of a text into the elements that CEL's limit on memory counts.
const bytesPerElement = 16

// A list is one that remembers its text.
type list struct {
	traits.Lister
	text []byte
}

func (l *list) AggregateSize(types.AggregateSizer) uint32 {
	return uint32(1 + len(l.text)/bytesPerElement)
}

// An object is a map that is still text. It belongs to one evaluation.
type object struct {
	text []byte
	// scans counts the look-ups that read the text. After a few, the object is taken apart.
	scans int
	// names has the order of the text, and members a value from when it is first used.
	names   []ref.Val
	members map[types.String]*variable
}

func (o *object) open() *object {
	if o.members == nil {
		o.members = map[types.String]*variable{}
		for name, text := range rawjson.Members(o.text) {
			key := types.String(name)
			if o.members[key] == nil {
				o.names = append(o.names, key)
			}
			o.members[key] = &variable{text: text}
		}
	}
	return o
}

func (o *object) Find(key ref.Val) (ref.Val, bool) {
	const scansFirst = 3
	name, isText := key.(types.String)
	if !isText {
		return nil, false
	}
	if o.members == nil && o.scans < scansFirst {
		o.scans++
		text := rawjson.Member(o.text, string(name))
		if text == nil {
			return nil, false
		}
		return fromJSON(text), true
	}
	member := o.open().members[name]
	if member == nil {
		return nil, false
	}
	if member.value == nil {
		member.value = fromJSON(member.text)
	}
	return member.value, true
}

func (o *object) Get(key ref.Val) ref.Val {
	if value, found := o.Find(key); found {
		return value
	}
	return types.NewErr("no such key: %v", key)
}

func (o *object) Contains(key ref.Val) ref.Val {
	_, found := o.Find(key)
	return types.Bool(found)
}

func (o *object) Iterator() traits.Iterator {
	return types.NewRefValList(types.DefaultTypeAdapter, o.open().names).Iterator()
}

func (o *object) Size() ref.Val     { return types.Int(len(o.open().names)) }
func (o *object) IsZeroValue() bool { return len(o.open().names) == 0 }
func (o *object) Type() ref.Type    { return types.MapType }

func (o *object) AggregateSize(types.AggregateSizer) uint32 {
	return uint32(1 + len(o.text)/bytesPerElement)
}

// plain gives the object as one of CEL's own maps.
func (o *object) plain() traits.Mapper {
	all := make(map[ref.Val]ref.Val, len(o.open().names))
	for _, name := range o.names {
		all[name] = o.Get(name)
	}
	return types.NewRefValMap(types.DefaultTypeAdapter, all)
}

func (o *object) Equal(other ref.Val) ref.Val                 { return o.plain().Equal(other) }
func (o *object) Value() any                                  { return o.plain().Value() }
func (o *object) ConvertToType(t ref.Type) ref.Val            { return o.plain().ConvertToType(t) }
func (o *object) ConvertToNative(t reflect.Type) (any, error) { return o.plain().ConvertToNative(t) }
