package document

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/expr"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/rawjson"
)

// The functions that these make are called only in a document with no mistake. Each takes the values of its
// variables in the order of their names, and its error is permanent: the same values would give it again.

// compile gives nil for an expression that is left out or wrong.
func (b *builder) compile(v *value, names ...string) *expr.Expr {
	if v == nil {
		return nil
	}
	source, sound := b.source(v, names)
	if !sound {
		return nil
	}
	e, err := expr.Compile(source, names...)
	b.check(v, err)
	return e
}

// source writes a list or a map of expressions as one. It checks each part, so that a mistake has its own line.
func (b *builder) source(v *value, names []string) (source string, sound bool) {
	if v.kind == nullValue && v.scalar != "" {
		return "null", true
	}
	if v.kind != listValue && v.kind != mapValue {
		return v.scalar, !v.faulty
	}
	parts, sound := make([]string, len(v.parts)), true
	for i, part := range v.parts {
		text, ok := b.source(part, names)
		if ok && part.parts == nil {
			ok = b.compile(part, names...) != nil
		}
		if strings.Contains(text, "//") {
			text += "\n" // it may end in a comment
		}
		if v.kind == mapValue {
			text = string(rawjson.AppendString(nil, part.key)) + ": " + text
		}
		parts[i], sound = text, sound && ok
	}
	if v.kind == mapValue {
		return "{" + strings.Join(parts, ", ") + "}", sound
	}
	return "[" + strings.Join(parts, ", ") + "]", sound
}

// typed is compile for an expression whose value must be of one of these types of CEL.
func (b *builder) typed(v *value, names []string, want string, types ...string) *expr.Expr {
	e := b.compile(v, names...)
	if e != nil && !e.MayGive(types...) {
		b.add(v.line, "%s can never give %s; make it an expression that does", e, want)
	}
	return e
}

func permanent(err error) error {
	if err == nil {
		return nil
	}
	return interp.PermanentError{Err: err}
}

func misfit(e *expr.Expr, want string) error {
	return permanent(perdure.Errorf(expr.ErrFailed, "%s does not give %s", e, want))
}

var onlyState = []string{"state"}

// evaluate gives a value that can be stored or sent. With no expression it gives the first variable.
func evaluate(e *expr.Expr, values ...[]byte) (json.RawMessage, error) {
	if e == nil {
		return values[0], nil
	}
	data, err := e.JSON(values...)
	if err == nil {
		err = codec.CheckText("value of an expression", data)
	}
	return data, permanent(err)
}

// valueOf is for an expression on the state. One that is left out gives the whole state.
func (b *builder) valueOf(v *value) func(interp.Vars) (json.RawMessage, error) {
	e := b.compile(v, "state")
	return func(vars interp.Vars) (json.RawMessage, error) { return evaluate(e, vars) }
}

func (b *builder) condition(v *value, names ...string) func(...[]byte) (bool, error) {
	e := b.typed(v, names, "true or false", "bool")
	return func(values ...[]byte) (bool, error) {
		holds, err := e.Holds(values...)
		return holds, permanent(err)
	}
}

const whenTrue = "true"

// chooser is a condition as [interp.Node.Choose] has it.
func (b *builder) chooser(v *value) func(interp.Vars) (string, error) {
	holds := b.condition(v, "state")
	return func(vars interp.Vars) (string, error) {
		yes, err := holds(vars)
		if yes {
			return whenTrue, nil
		}
		return "false", err
	}
}

// textOf gives nil for an expression that is left out. A number, true or false stands for its text.
func (b *builder) textOf(v *value) func(interp.Vars) (string, error) {
	if v == nil {
		return nil
	}
	text := b.text(v, "state")
	return func(vars interp.Vars) (string, error) { return text(vars) }
}

func (b *builder) text(v *value, names ...string) func(...[]byte) (string, error) {
	const want = "text or a number"
	e := b.typed(v, names, want, "string", "int", "uint", "double", "bool")
	return func(values ...[]byte) (string, error) {
		data, err := e.JSON(values...)
		switch opening := rawjson.Opening(data); {
		case err != nil:
			return "", permanent(err)
		case opening == '"':
			return string(rawjson.Unquote(data)), nil
		case opening == '{' || opening == '[' || opening == 'n':
			return "", misfit(e, want)
		}
		return string(data), nil
	}
}

// texts is textOf for each member of a map. It leaves out those that are empty.
func (b *builder) texts(v *value) func(interp.Vars) (map[string]string, error) {
	each := map[string]func(interp.Vars) (string, error){}
	for _, member := range v.all() {
		each[member.key] = b.textOf(member)
	}
	return func(vars interp.Vars) (map[string]string, error) {
		all := make(map[string]string, len(each))
		for key, of := range each {
			text, err := of(vars)
			if err != nil {
				return nil, err
			}
			if text != "" {
				all[key] = text
			}
		}
		return all, nil
	}
}

func parseDuration(text string) (time.Duration, error) {
	if d, err := time.ParseDuration(text); err == nil {
		return d, nil // it may be negative
	}
	return moment.Duration(text)
}

func (b *builder) durationOf(v *value) func(interp.Vars) (time.Duration, error) {
	const want = `a duration, such as duration("90s") or "7d"`
	e := b.typed(v, onlyState, want, "string", "duration")
	return func(vars interp.Vars) (time.Duration, error) {
		data, err := e.JSON(vars)
		if err != nil {
			return 0, permanent(err)
		}
		d, err := parseDuration(string(rawjson.Unquote(data)))
		if err != nil || rawjson.Opening(data) != '"' {
			return 0, misfit(e, want)
		}
		return d, nil
	}
}

// timeOf takes a duration for the time that far from now. With no now, it takes none.
func (b *builder) timeOf(v *value) func(now time.Time, vars interp.Vars) (time.Time, error) {
	const want = `a time, such as "2026-03-01T14:00:00Z"`
	e := b.typed(v, onlyState, want, "string", "timestamp", "duration")
	return func(now time.Time, vars interp.Vars) (time.Time, error) {
		data, err := e.JSON(vars)
		if err != nil {
			return time.Time{}, permanent(err)
		}
		text := string(rawjson.Unquote(data))
		if d, err := parseDuration(text); err == nil && !now.IsZero() {
			return now.Add(d), nil
		}
		t, err := time.Parse(time.RFC3339, text)
		if err != nil {
			return t, misfit(e, want)
		}
		return t, nil
	}
}

// setter makes the changes of a set. The state is its first variable, and every expression sees it as it was before.
func (b *builder) setter(v *value, more ...string) func(values ...[]byte) (interp.Vars, error) {
	type change struct {
		path []string
		to   *expr.Expr
	}
	var changes []change
	for _, member := range v.all() {
		changes = append(changes, change{strings.Split(member.key, "."), b.compile(member, append([]string{"state"}, more...)...)})
		if field, prefixed := strings.CutPrefix(member.key, "state."); prefixed {
			b.add(member.keyLine, "%s would be inside a field that is called state; write %s", quoted(member.key), quoted(field))
		}
		for outer := member.key; strings.Contains(outer, "."); {
			outer = outer[:strings.LastIndex(outer, ".")]
			if v.has(outer) {
				b.add(member.keyLine, "%s is inside %s, which is set too; set one of the two", quoted(member.key), quoted(outer))
			}
		}
	}
	return func(values ...[]byte) (interp.Vars, error) {
		vars := values[0]
		for _, c := range changes {
			data, err := c.to.JSON(values...)
			if err != nil {
				return nil, permanent(err)
			}
			var fits bool
			vars, fits = assigned(vars, c.path, data)
			if !fits {
				return nil, permanent(perdure.Errorf(expr.ErrFailed, "state.%s cannot be set, since what would hold it is no object", strings.Join(c.path, ".")))
			}
			if err := codec.CheckText("state", vars); err != nil {
				return nil, permanent(interp.Fail(interp.CodeBadState, "%v", err))
			}
		}
		return vars, nil
	}
}

// assigned gives the object with a value at path. It makes the objects on the way that are missing or null.
func assigned(object []byte, path []string, data []byte) (_ []byte, fits bool) {
	switch rawjson.Opening(object) {
	case 0, 'n':
		object = []byte("{}")
	case '{':
	default:
		return nil, false
	}
	if len(path) > 1 {
		data, fits = assigned(rawjson.Member(object, path[0]), path[1:], data)
		if !fits {
			return nil, false
		}
	}
	return rawjson.With(object, path[0], data), true
}

// taker is setter for a set that has one more variable, such as result.
func (b *builder) taker(v *value, name string) func(interp.Vars, json.RawMessage) (interp.Vars, error) {
	set := b.setter(v, name)
	return func(vars interp.Vars, payload json.RawMessage) (interp.Vars, error) { return set(vars, payload) }
}
