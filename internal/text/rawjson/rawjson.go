// Package rawjson takes JSON apart and puts it together without decoding it, so numbers and the order of
// members stay as they were. It checks nothing: on text that is no JSON it ends, with a result that means nothing.
package rawjson

import (
	"bytes"
	"encoding/json"
	"iter"
	"slices"
	"unicode/utf8"
)

// Opening gives the first byte of a value, or 0 if there is none.
func Opening(data []byte) byte { return (&scanner{data: data}).peek() }

// Members yields the name and the text of each member of an object.
func Members(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		s := scanner{data: object}
		for s.enter('{'); s.more(); {
			if !yield(Unquote(s.value()), s.value()) {
				return
			}
		}
	}
}

// Elements yields the text of each element of an array.
func Elements(array []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		s := scanner{data: array}
		for s.enter('['); s.more(); {
			if !yield(s.value()) {
				return
			}
		}
	}
}

// Member gives the text of an object's member, or nil. Of two with one name the last counts, as in encoding/json.
func Member(object []byte, name string) []byte {
	start, end := find(object, name)
	if start == end {
		return nil
	}
	return object[start:end:end]
}

// With gives a copy of an object in which the member has this value. A new member comes last.
func With(object []byte, name string, value []byte) []byte {
	start, end := find(object, name)
	if start < end {
		return slices.Concat(object[:start], value, object[end:])
	}
	open := bytes.TrimSpace(object[:max(0, bytes.LastIndexByte(object, '}'))])
	out := append(make([]byte, 0, len(open)+len(name)+len(value)+len(`,"":}`)), open...)
	if len(open) > len("{") {
		out = append(out, ',')
	}
	return append(append(append(AppendString(out, name), ':'), value...), '}')
}

func find(object []byte, name string) (start, end int) {
	s := scanner{data: object}
	for s.enter('{'); s.more(); {
		key, value := s.value(), s.value()
		if string(Unquote(key)) == name {
			start, end = s.at-len(value), s.at
		}
	}
	return start, end
}

// Unquote gives the text that a JSON string stands for. It may be a part of its argument.
func Unquote(quoted []byte) []byte {
	if len(quoted) >= 2 && bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	var text string
	_ = json.Unmarshal(quoted, &text) // what is no string stands for nothing
	return []byte(text)
}

// AppendString appends text as a JSON string.
func AppendString(out []byte, text string) []byte {
	const hex = "0123456789abcdef"
	out = append(out, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r == '\n':
			out = append(out, '\\', 'n')
		case r < ' ':
			out = append(out, '\\', 'u', '0', '0', hex[r>>4], hex[r&15])
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return append(out, '"')
}

type scanner struct {
	data []byte
	at   int
}

// peek passes over space and separators, and gives the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.data); s.at++ {
		if c := s.data[s.at]; c > ' ' && c != ',' && c != ':' {
			return c
		}
	}
	return 0
}

// enter passes over the opening bracket, or over everything if the value begins otherwise.
func (s *scanner) enter(bracket byte) {
	if s.peek() == bracket {
		s.at++
	} else {
		s.at = len(s.data)
	}
}

func (s *scanner) more() bool {
	c := s.peek()
	return c != 0 && c != ']' && c != '}'
}

// value passes over the next value, and gives its text.
func (s *scanner) value() []byte {
	s.peek()
	start := s.at
	for depth := 0; s.at < len(s.data); {
		c := s.data[s.at]
		s.at++
		switch c {
		case '"':
			s.endString()
		case '[', '{':
			depth++
		case ']', '}':
			depth--
		default:
			for depth == 0 && s.at < len(s.data) && !endsLiteral(s.data[s.at]) {
				s.at++
			}
		}
		if depth <= 0 {
			break
		}
	}
	return s.data[start:s.at:s.at]
}

func endsLiteral(c byte) bool { return c <= ' ' || c == ',' || c == ']' || c == '}' }

func (s *scanner) endString() {
	for {
		n := bytes.IndexByte(s.data[s.at:], '"')
		if n < 0 {
			s.at = len(s.data)
			return
		}
		escapes := n - len(bytes.TrimRight(s.data[s.at:s.at+n], `\`))
		s.at += n + 1
		if escapes%2 == 0 {
			return
		}
	}
}
