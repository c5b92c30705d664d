package document

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/perdure-dev/perdure/internal/engine/interp"
)

func after(d time.Duration) func(time.Time, interp.Vars) (time.Time, error) {
	return func(now time.Time, _ interp.Vars) (time.Time, error) { return now.Add(d), nil }
}

// timer gives the end of a wait or a scope, or nil if it has none.
func (b *builder) timer(v *value) func(time.Time, interp.Vars) (time.Time, error) {
	switch {
	case v.has("deadline") && v.has("timeout_from"):
		b.add(v.find("deadline").keyLine, "this has both deadline and timeout_from; keep one of them")
		return after(0)
	case v.has("timeout"):
		return after(v.get("timeout").duration())
	case v.has("deadline"):
		return b.timeOf(v.get("deadline"))
	case v.has("timeout_from"):
		limit := b.durationOf(v.get("timeout_from"))
		return func(now time.Time, vars interp.Vars) (time.Time, error) {
			d, err := limit(vars)
			return now.Add(d), err
		}
	}
	return nil
}

func (b *builder) delay(v *value, n *interp.Node) {
	n.Until = after(v.get("for").duration())
	if v.has("until") {
		n.Until = b.timeOf(v.get("until"))
	}
}

// wait adds what every wait can have.
func (b *builder) wait(v *value, n *interp.Node) {
	n.Until = b.timer(v)
	b.nestIfGiven(n, interp.OnTimeout, v, "on_timeout")
	b.answers(v, n)
}

func (b *builder) waitFor(v *value, n *interp.Node) {
	n.Choose = b.chooser(v.get("when"))
	b.wait(v, n)
}

func (b *builder) receive(v *value, n *interp.Node) {
	b.message(v, n, v.get("receive").text())
	b.wait(v, n)
}

func (b *builder) listen(v *value, n *interp.Node) {
	for _, message := range v.get("messages").all() {
		b.message(message, n, message.get("message").text())
	}
	b.wait(v, n)
}

func (b *builder) message(v *value, n *interp.Node, name string) {
	block := b.nest(n, interp.OnMessage, name, v.get("steps"))
	set := b.setter(v.get("set"), "message")
	matches := func(...[]byte) (bool, error) { return true, nil }
	if v.has("when") {
		matches = b.condition(v.get("when"), "state", "message")
		// A message that the condition fails on is not passed over in silence: Take reports it.
		block.Match = func(vars interp.Vars, payload json.RawMessage) bool {
			holds, err := matches(vars, payload)
			return holds || err != nil
		}
	}
	block.Take = func(vars interp.Vars, payload json.RawMessage) (after interp.Vars, err error) {
		_, err = matches(vars, payload)
		if err == nil {
			after, err = set(vars, payload)
		}
		if err != nil {
			return nil, interp.Fail(interp.CodeBadMessage, "the message %s cannot be taken (%v); mend the document and resume, or resume to discard it", name, err)
		}
		return after, nil
	}
}

func (b *builder) request(v *value, n *interp.Node) {
	b.handler(v, n).Once = true
	b.wait(v, n)
}

func (b *builder) answers(v *value, n *interp.Node) {
	for _, request := range v.get("answers").all() {
		b.handler(request, n)
	}
}

// handler adds the block that answers a request.
func (b *builder) handler(v *value, n *interp.Node) *interp.Handler {
	h := &interp.Handler{}
	b.nest(n, interp.OnRequest, v.get("request").text(), v.get("steps")).Handler = h
	rejection, set := b.rejection(v.get("reject")), b.setter(v.get("set"), "request")
	names := []string{"state", "request"}
	if v.has("steps") {
		names = onlyState // the request is not kept while they run
	}
	e := b.compile(v.get("reply"), names...)
	reply := func(values ...[]byte) (json.RawMessage, error) {
		if e == nil {
			return json.RawMessage("null"), nil
		}
		return evaluate(e, values...)
	}
	if v.has("steps") {
		h.Reply = func(vars interp.Vars) (json.RawMessage, error) { return reply(vars) }
	}
	h.Accept = func(vars interp.Vars, request json.RawMessage) (after interp.Vars, answer json.RawMessage, err error) {
		if err := rejection(vars, request); err != nil {
			return nil, nil, err
		}
		after, err = set(vars, request)
		if err == nil && h.Reply == nil {
			answer, err = reply(after, request)
		}
		return after, answer, err
	}
	return h
}

// rejection gives the error of the first rule that holds.
func (b *builder) rejection(rules *value) func(state, request []byte) error {
	type rule struct {
		holds        func(...[]byte) (bool, error)
		code, reason string
	}
	var all []rule
	for _, v := range rules.all() {
		all = append(all, rule{b.condition(v.get("when"), "state", "request"), cmp.Or(v.get("code").text(), interp.CodeError), v.get("reason").text()})
	}
	return func(state, request []byte) error {
		for _, r := range all {
			if holds, err := r.holds(state, request); holds || err != nil {
				return cmp.Or(err, interp.Fail(r.code, "%s", r.reason))
			}
		}
		return nil
	}
}
