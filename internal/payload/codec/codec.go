// Package codec turns Go values into JSON and back, within the limits, and knows which types survive that.
package codec

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/perdure-dev/perdure"
)

// ErrUnreadable is the kind of error for a stored state that is corrupt, or does not fit its type.
var ErrUnreadable = &perdure.Error{Code: "state_unreadable", Message: "the stored state cannot be read"}

// Marshal gives v as JSON within [perdure.MaxState]. The error calls it by what, such as "state".
// Pass a pointer, so that marshallers with pointer receivers are used.
func Marshal(what string, v any) (perdure.JSON, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "the %s cannot be serialized: %v", what, err)
	}
	data := bytes.TrimSuffix(out.Bytes(), []byte("\n"))
	return data, CheckText(what, data)
}

// Unmarshal reads a saved value. Fields that the type no longer has are passed
// over, and no data leaves v as it is. The error is [ErrUnreadable].
func Unmarshal(what string, data []byte, v any) error {
	if len(data) == 0 {
		return nil
	}
	if err := json.Unmarshal(data, v); err != nil {
		return perdure.Errorf(ErrUnreadable, "the saved %s does not fit its Go type: %s", what, explain(err))
	}
	return nil
}

// Strict reads input, and refuses with [perdure.ErrInvalid], naming the field, what
// the type has no place for. No data leaves v as it is.
func Strict(what string, data []byte, v any) error {
	if len(data) == 0 {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(v); err != nil {
		return perdure.Errorf(perdure.ErrInvalid, "the %s does not fit: %s", what, explain(err))
	}
	if len(bytes.TrimLeft(data[decoder.InputOffset():], " \t\r\n")) > 0 {
		return perdure.Errorf(perdure.ErrInvalid, "the %s has more text after its JSON value", what)
	}
	return nil
}

func explain(err error) string {
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && e.Field != "" {
		return fmt.Sprintf("the field %s takes %s, not %s", e.Field, e.Type, e.Value)
	}
	return perdure.CleanText(string(bytes.TrimPrefix([]byte(err.Error()), []byte("json: "))))
}

// CheckJSON accepts one JSON value in UTF-8, within [perdure.MaxState].
func CheckJSON(what string, data []byte) error {
	if err := CheckText(what, data); err != nil {
		return err
	}
	if !json.Valid(data) {
		return perdure.Errorf(perdure.ErrInvalid, "the %s is not JSON: %s", what, explain(json.Unmarshal(data, new(json.RawMessage))))
	}
	return nil
}

// CheckText is [CheckJSON] for what is known to be JSON.
func CheckText(what string, data []byte) error {
	if len(data) > perdure.MaxState {
		return perdure.Errorf(perdure.ErrInvalid, "the %s is %d bytes; the limit is %d", what, len(data), perdure.MaxState)
	}
	if !utf8.Valid(data) {
		return perdure.Errorf(perdure.ErrInvalid, "the %s is not valid UTF-8", what)
	}
	if TooDeep(data, perdure.MaxDepth) {
		return perdure.Errorf(perdure.ErrInvalid, "the %s has arrays and objects nested past the limit of %d levels", what, perdure.MaxDepth)
	}
	return nil
}

// TooDeep reports whether data is nested past a limit. That keeps values far from the depth at which encoding/json gives up,
// so that what holds one can be read too.
func TooDeep(data []byte, limit int) bool {
	if len(data) <= limit || bytes.Count(data, []byte("["))+bytes.Count(data, []byte("{")) <= limit {
		return false
	}
	depth, quoted := 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\':
			i++
		case quoted:
		case c == '[' || c == '{':
			depth++
			if depth > limit {
				return true
			}
		case c == ']' || c == '}':
			depth--
		}
	}
	return false
}
