package document

import (
	"cmp"
	"encoding/json"
	"maps"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/records/family"
	"github.com/perdure-dev/perdure/internal/text/subjects"
	"github.com/perdure-dev/perdure/store"
)

// An evaluation keeps the first error of several expressions on one state.
type evaluation struct {
	vars interp.Vars
	err  error
}

// take gives zero for an expression that is left out.
func take[T any](e *evaluation, of func(interp.Vars) (T, error)) (value T) {
	if of != nil && e.err == nil {
		value, e.err = of(e.vars)
	}
	return value
}

// emitting makes a node's Emit. The error of an expression comes before any that follows from it.
func emitting(emit func(e *evaluation, key string) (interp.Emission, error)) func(interp.Vars, string) (interp.Emission, error) {
	return func(vars interp.Vars, key string) (interp.Emission, error) {
		e := &evaluation{vars: vars}
		emission, err := emit(e, key)
		return emission, cmp.Or(e.err, err)
	}
}

func (b *builder) flowIn(v *value) perdure.ServiceName {
	service, _ := perdure.ParseServiceName(v.text()) // the grammar has checked it
	return b.reaches(service, perdure.KindFlow)
}

func (b *builder) correlate(v *value, n *interp.Node) {
	n.Property = v.get("property").text()
	value := b.textOf(v.get("value"))
	n.Emit = emitting(func(e *evaluation, _ string) (interp.Emission, error) {
		text := take(e, value)
		return interp.Emission{Name: n.Property, Payload: []byte(text)}, perdure.CheckProperties(map[string]string{n.Property: text})
	})
}

func (b *builder) feed(v *value, n *interp.Node) {
	value := b.valueOf(v.get("value"))
	n.Emit = emitting(func(e *evaluation, _ string) (_ interp.Emission, err error) {
		item := take(e, value)
		if len(item) > perdure.MaxFeedItem {
			err = perdure.Errorf(perdure.ErrInvalid, "the item for the feed is %d bytes; the limit is %d", len(item), perdure.MaxFeedItem)
		}
		return interp.Emission{Payload: item}, err
	})
}

func (b *builder) publish(v *value, n *interp.Node) {
	b.Publishes = true
	if fixed := v.get("subject"); fixed != nil {
		b.check(fixed, subjects.CheckPublish(fixed.text(), nil))
	}
	for _, header := range v.get("headers").all() {
		b.check(header, subjects.CheckHeaders(map[string]string{header.key: ""}))
	}
	subject, payload, headers := b.textOr(v.get("subject_from"), v.get("subject").text()), b.valueOf(v.get("payload")), b.texts(v.get("headers"))
	n.Emit = emitting(func(e *evaluation, _ string) (interp.Emission, error) {
		out := interp.Emission{Name: take(e, subject), Payload: take(e, payload), Headers: take(e, headers)}
		return out, cmp.Or(subjects.CheckPublish(out.Name, out.Payload), subjects.CheckHeaders(out.Headers))
	})
}

func (b *builder) send(v *value, n *interp.Node) {
	message, to, property := v.get("message").text(), b.flowIn(v.get("to")), v.get("correlation").get("property").text()
	key, value, begin := b.textOf(v.get("key")), b.textOf(v.get("correlation").get("value")), b.orStart(v.get("or_start"))
	payload := func(interp.Vars) (json.RawMessage, error) { return json.RawMessage("null"), nil }
	if v.has("payload") {
		payload = b.valueOf(v.get("payload"))
	}
	n.Emit = emitting(func(e *evaluation, fresh string) (interp.Emission, error) {
		out := interp.Emission{To: to.Ref(take(e, key)), Name: message, Payload: take(e, payload), Begin: take(e, begin)}
		if property != "" {
			out.Property, out.Value = property, take(e, value)
			return out, perdure.CheckProperties(map[string]string{property: out.Value})
		}
		if out.Begin != nil {
			out.To.Key = cmp.Or(out.To.Key, fresh)
		}
		return out, out.To.Check()
	})
}

func (b *builder) orStart(v *value) func(interp.Vars) (*interp.Beginning, error) {
	if v == nil {
		return nil
	}
	input, properties, tenant, at := b.valueOf(v.get("input")), b.texts(v.get("properties")), b.textOf(v.get("tenant")), b.timeOf(v.get("at"))
	reuse, priority, delayed := perdure.Reuse(v.get("reuse").text()), v.get("priority").integer(), v.has("at")
	return func(vars interp.Vars) (*interp.Beginning, error) {
		e := &evaluation{vars: vars}
		begin := &interp.Beginning{Input: take(e, input), Properties: take(e, properties), Tenant: take(e, tenant), Reuse: reuse, Priority: priority}
		if delayed && e.err == nil {
			begin.At, e.err = at(time.Time{}, vars)
		}
		return begin, cmp.Or(e.err, perdure.CheckProperties(begin.Properties))
	}
}

// policies gives n its policies for the child, and gives the properties that carry them.
func policies(v *value, n *interp.Node) map[string]string {
	fixed, commands := map[string]string{}, map[family.Event]perdure.CommandType{}
	if action := v.get("on_error"); action != nil {
		fixed[family.OnError] = action.text()
	}
	for _, event := range parentEvents {
		end := v.get("on_parent_end")
		if policy := cmp.Or(end.get(event), end).text(); policy != "" && policy != string(flow.LeaveChild) {
			commands[family.Event(event)] = perdure.CommandType(policy)
		}
	}
	if len(commands) > 0 {
		fixed[family.Policies] = family.Encode(commands)
		n.StopsChild = func(cancelling bool) bool {
			return cancelling && commands[family.Cancelled] != "" || !cancelling && commands[family.TimedOut] != ""
		}
	}
	return fixed
}

func (b *builder) child(v *value, n *interp.Node) {
	service, reuse, fixed := b.flowIn(v.get("flow")), perdure.Reuse(v.get("reuse").text()), policies(v, n)
	input, key, properties := b.valueOf(v.get("input")), b.textOf(v.get("key")), b.texts(v.get("properties"))
	n.Emit = emitting(func(e *evaluation, fresh string) (interp.Emission, error) {
		begin := &interp.Beginning{Properties: map[string]string{}, Reuse: reuse}
		maps.Copy(begin.Properties, take(e, properties))
		maps.Copy(begin.Properties, fixed)
		out := interp.Emission{To: service.Ref(fresh), Name: "end-" + fresh, Payload: take(e, input), Begin: begin}
		if key != nil {
			out.To.Key = take(e, key)
		}
		return out, cmp.Or(out.To.Check(), perdure.CheckProperties(begin.Properties))
	})
}

func (b *builder) call(v *value, n *interp.Node) {
	b.child(v, n)
	set := b.setter(v.get("set"), "result")
	b.nest(n, interp.Body, "", nil).Take = func(vars interp.Vars, payload json.RawMessage) (interp.Vars, error) {
		var end store.ChildEnd
		if err := codec.Unmarshal("end of the child", payload, &end); err != nil {
			return nil, err
		}
		if end.Condition != perdure.Succeeded {
			return nil, interp.ChildError{Err: &flow.EndError{Ref: end.Ref, Condition: end.Condition, Code: end.ErrorCode, Reason: end.Reason}}
		}
		return set(vars, end.Result)
	}
}
