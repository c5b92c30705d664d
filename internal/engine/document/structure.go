package document

import (
	"cmp"
	"encoding/json"
	"strconv"

	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
	"github.com/perdure-dev/perdure/internal/text/rawjson"
)

func (b *builder) assign(v *value, n *interp.Node) {
	set := b.setter(v.get("set"))
	n.Assign = func(vars interp.Vars) (interp.Vars, error) { return set(vars) }
}

func (b *builder) choose(v *value, n *interp.Node) {
	n.Choose = b.chooser(v.get("when"))
	b.nest(n, interp.Case, whenTrue, v.get("then"))
	b.nestIfGiven(n, interp.Otherwise, v, "else")
}

func (b *builder) switchOn(v *value, n *interp.Node) {
	n.Choose = b.textOf(v.get("value"))
	for _, c := range v.get("cases").all() {
		b.nest(n, interp.Case, c.key, c)
	}
	b.nestIfGiven(n, interp.Otherwise, v, "default")
}

func (b *builder) while(v *value, n *interp.Node) {
	n.Choose = b.chooser(v.get("when"))
	b.mustHold(v.get("steps"), "the loop has no steps, so it could never end")
	b.nest(n, interp.Case, whenTrue, v.get("steps"))
}

func (b *builder) forEach(v *value, n *interp.Node) {
	items := b.typed(v.get("items"), onlyState, "a list", "list")
	n.Items = func(vars interp.Vars) (all []interp.Vars, _ error) {
		list, err := evaluate(items, vars)
		if err != nil {
			return nil, err
		}
		// Go writes an empty list as null.
		if opening := rawjson.Opening(list); opening != '[' && opening != 'n' {
			return nil, misfit(items, "a list")
		}
		for item := range rawjson.Elements(list) {
			all = append(all, item)
		}
		return all, nil
	}
	n.Width, n.Label, n.PatchItem = max(v.get("at_once").integer(), 1), b.textOf(v.get("label")), statepatch.ApplyToState[json.RawMessage]
	if v.has("collect") {
		set := b.setter(v.get("collect"), "item", "index")
		n.Collect = func(vars interp.Vars, index int, item interp.Vars) (interp.Vars, error) {
			return set(vars, item, strconv.AppendInt(nil, int64(index), 10))
		}
	}
	b.nest(n, interp.Body, "", v.get("steps"))
}

func (b *builder) parallel(v *value, n *interp.Node) {
	n.Race = v.has("race")
	for _, branch := range v.get("branches").all() {
		b.nest(n, interp.Arm, "", branch)
	}
}

func (b *builder) scope(v *value, n *interp.Node) {
	n.Until, n.Confirm = b.timer(v), v.get("confirm").isTrue()
	b.nest(n, interp.Body, "", v.get("steps"))
	for _, handler := range v.get("catch").all() {
		block := b.nest(n, interp.Catch, handler.get("code").text(), handler.get("steps"))
		if handler.has("set") {
			block.Take = b.taker(handler.get("set"), "error")
		}
	}
	b.nestIfGiven(n, interp.OnCancel, v, "on_cancel")
	b.nestIfGiven(n, interp.OnUndo, v, "undo")
	b.answers(v, n)
}

func (b *builder) atomic(v *value, n *interp.Node) {
	n.Merge = merge
	b.bound(v, n)
	b.nest(n, interp.Body, "", v.get("steps"))
}

func (b *builder) compensate(v *value, n *interp.Node) {
	for _, target := range v.get("targets").all() {
		n.Targets = append(n.Targets, target.text())
	}
}

func (b *builder) throw(v *value, n *interp.Node) {
	code := cmp.Or(v.get("code").text(), interp.CodeError)
	reason := b.textOr(v.get("reason_from"), cmp.Or(v.get("reason").text(), "thrown by "+n.Name))
	n.Raise = func(vars interp.Vars) error {
		text, err := reason(vars)
		return cmp.Or(err, interp.Fail(code, "%s", text))
	}
}

// textOr is textOf with a text for an expression that is left out.
func (b *builder) textOr(v *value, text string) func(interp.Vars) (string, error) {
	if v == nil {
		return func(interp.Vars) (string, error) { return text, nil }
	}
	return b.textOf(v)
}

func (b *builder) halt(v *value, n *interp.Node) { n.Reason = v.get("reason").text() }
