package document

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/rawjson"
)

type valueKind uint8

const (
	scalarValue valueKind = iota
	nullValue
	listValue
	mapValue
)

// A value is a part of a document, in YAML or JSON alike, with its aliases expanded. A nil value is one that
// is left out, and its methods give zero. Numbers stay text, so none is rounded.
type value struct {
	kind valueKind
	line int
	// key is the name that it has in a map, and keyLine where that stands.
	key     string
	keyLine int
	scalar  string
	parts   []*value
	// faulty says that its mistake has been reported. It then counts as left out.
	faulty bool
}

// find gives a member of a map, even a faulty one.
func (v *value) find(key string) *value {
	if v != nil && v.kind == mapValue {
		for _, member := range v.parts {
			if member.key == key {
				return member
			}
		}
	}
	return nil
}

func (v *value) has(key string) bool { return v.find(key) != nil }

func (v *value) get(key string) *value {
	if member := v.find(key); member != nil && !member.faulty {
		return member
	}
	return nil
}

// all gives the sound items of a list, or members of a map.
func (v *value) all() []*value {
	if v == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(v.parts), func(part *value) bool { return part.faulty })
}

func (v *value) text() string {
	if v == nil {
		return ""
	}
	return v.scalar
}

// parseWhole takes 3.0 too, as JSON Schema does.
func parseWhole(text string) (int, error) { return strconv.Atoi(strings.TrimSuffix(text, ".0")) }

// The grammar has checked the text that these read.

func (v *value) isTrue() bool {
	yes, _ := strconv.ParseBool(v.text())
	return yes
}

func (v *value) integer() int {
	n, _ := parseWhole(v.text())
	return n
}

func (v *value) number() float64 {
	f, _ := strconv.ParseFloat(v.text(), 64)
	return f
}

func (v *value) duration() time.Duration {
	d, _ := moment.Duration(v.text())
	return d
}

// appendCanonical writes what the value says, and nothing of its layout, comments or order of keys.
func (v *value) appendCanonical(out []byte) []byte {
	out = append(rawjson.AppendString(out, v.key), '0'+byte(v.kind))
	if v.kind == scalarValue {
		return rawjson.AppendString(out, v.scalar)
	}
	parts := slices.Clone(v.parts)
	slices.SortStableFunc(parts, func(a, b *value) int { return cmp.Compare(a.key, b.key) })
	for _, part := range parts {
		out = part.appendCanonical(out)
	}
	return append(out, ';')
}
