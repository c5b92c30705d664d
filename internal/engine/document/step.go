package document

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/engine/flowrun"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/turns"
)

func (b *builder) step(v *value, n *interp.Node) {
	n.Work.Heartbeat = v.get("heartbeat").duration()
	b.work(v, n, func(w *interp.Work, _ *value, call interp.External) {
		b.reaches(call.Service, perdure.KindExternal)
		flowrun.CallService(w, call)
	})
}

// untilReached is the policy of an invoke that is given none.
var untilReached = interp.Retry{Attempts: flow.Unlimited, Delay: time.Second, Factor: 2, MaxDelay: time.Minute}

// invoke is [flow.Invoke].
func (b *builder) invoke(v *value, n *interp.Node) {
	retries := v.has("retry")
	b.work(v, n, func(w *interp.Work, part *value, call interp.External) {
		b.reaches(call.Service, perdure.KindService)
		key := b.text(part.get("key"), variablesOf(part)...)
		w.Retry = cmp.Or(w.Retry, untilReached)
		w.Do = func(ctx context.Context, vars interp.Vars, kept json.RawMessage) (interp.Vars, error) {
			c := client.FromContext(ctx)
			if c == nil {
				return nil, permanent(perdure.Errorf(perdure.ErrInvalid, "an invoke needs a worker; a host alone has no client"))
			}
			instance, keyErr := key(vars, kept)
			input, err := call.Input(vars, kept)
			if err := cmp.Or(keyErr, err); err != nil {
				return nil, err
			}
			result, err := c.Call(ctx, client.Call{Ref: call.Service.Ref(instance), Operation: call.Operation, Input: input, IdempotencyKey: flow.IdempotencyKey(ctx)})
			if err != nil && !retries && !ops.Unreached(err) {
				return nil, permanent(err)
			}
			if err != nil || call.Take == nil {
				return vars, err
			}
			vars, err = call.Take(vars, result)
			if err != nil { // the operation has had its effect, so no handler may take this for its failure
				return nil, permanent(interp.Fail(interp.CodeBadState, "%s.%s succeeded, but its result cannot be taken: %v", call.Service, call.Operation, err))
			}
			return vars, nil
		}
	})
}

// variablesOf gives those of the input of a step or an undo.
func variablesOf(part *value) []string {
	if part.has("keep") {
		return []string{"state", "kept"}
	}
	return onlyState
}

// work builds a step and its undo. do makes each of them carry out the call that its part of the document describes.
func (b *builder) work(v *value, n *interp.Node, do func(w *interp.Work, part *value, call interp.External)) {
	n.Merge = merge
	b.bound(v, n)
	b.limit(v.get("limits"), n)
	do(&n.Work, v, b.external(v))
	if undo := v.get("undo"); undo != nil {
		do(&n.Undo, undo, b.external(undo))
		n.UndoFailed = undo.get("even_if_failed").isTrue()
		if undo.has("keep") {
			n.Keep = b.valueOf(undo.get("keep"))
		}
	}
	b.last = append(b.last, func() {
		if n.InAtomic() {
			b.add(v.line, "the step %s calls a service, which an atomic scope cannot take back; move it out of the scope", quoted(n.Name))
		}
	})
}

func (b *builder) external(part *value) interp.External {
	service, operation, _ := cutRun(part.get("run").text()) // the grammar has checked it
	input := b.compile(part.get("input"), variablesOf(part)...)
	call := interp.External{Service: service.Canonical(), Operation: operation}
	call.Input = func(vars interp.Vars, kept json.RawMessage) (json.RawMessage, error) {
		return evaluate(input, vars, kept)
	}
	if part.has("set") {
		call.Take = b.taker(part.get("set"), "result")
	}
	return call
}

// bound gives a step or an atomic scope, and its undo, the policy for retries and the timeout.
func (b *builder) bound(v *value, n *interp.Node) {
	w := &n.Work
	if retry := v.get("retry"); retry != nil {
		delay := cmp.Or(retry.get("delay").duration(), time.Second)
		w.Retry = interp.Retry{
			Attempts: retry.get("attempts").integer(), Delay: delay, Factor: cmp.Or(retry.get("factor").number(), 2),
			MaxDelay: cmp.Or(retry.get("max_delay").duration(), max(delay, 100*delay)),
		}
		if retry.get("attempts").text() == unlimited {
			w.Retry.Attempts = flow.Unlimited
		}
	}
	w.Timeout = v.get("timeout").duration()
	if v.has("timeout_from") {
		limit := b.durationOf(v.get("timeout_from"))
		w.TimeoutOf = func(vars interp.Vars) (time.Duration, error) {
			d, err := limit(vars)
			return max(d, time.Nanosecond), err
		}
	}
	n.Undo.Retry, n.Undo.Timeout, n.Undo.TimeoutOf = w.Retry, w.Timeout, w.TimeoutOf
}

func (b *builder) limit(limits *value, n *interp.Node) {
	for _, v := range limits.all() {
		name, rule := v.get("name").text(), turns.Rule{AtOnce: v.get("at_once").integer(), PerSecond: v.get("per_second").number()}
		i, twice := slices.BinarySearchFunc(n.Limits, name, func(have interp.Limit, name string) int { return cmp.Compare(have.Name, name) })
		switch {
		case rule == turns.Rule{}:
			b.add(v.line, "the limit %s limits nothing; give it at_once or per_second, above zero", quoted(name))
		case twice:
			b.add(v.line, "the step has the limit %s twice; remove one", quoted(name))
		case cmp.Or(b.limits[name], rule) != rule:
			b.add(v.line, "the limit %s has other numbers in an earlier step; give it the same everywhere, or another name", quoted(name))
		}
		b.limits[name] = cmp.Or(b.limits[name], rule)
		n.Limits = slices.Insert(n.Limits, i, interp.Limit{Name: name, Key: b.textOf(v.get("key"))})
	}
}
