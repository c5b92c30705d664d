package storetest

import (
	"crypto/rand"
	"strings"
	"unicode/utf8"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

type limits struct{ *fixture }

// textInput is one place where a caller's text enters the store.
type textInput struct {
	what  string
	limit int
	write func(text string) error
}

func (f *fixture) textInputs() []textInput {
	held := f.own(orders, "1")
	create := func(n store.New) error { return errOf(f.p.Create(f.ctx, n)) }
	send := func(m perdure.Message) error { return errOf(f.p.Send(f.ctx, store.Send{To: held.ID, Message: m})) }
	enqueue := func(r store.Request) error {
		r.InstanceID, r.Type = held.ID, perdure.Suspend
		return f.p.Enqueue(f.ctx, []store.Request{r})[0].Err
	}
	save := func(s store.Save) error {
		s.ID, s.Token = held.ID, held.Token
		return f.trySave(s)
	}
	return []textInput{
		{"site", perdure.MaxName, func(s string) error { return create(store.New{Ref: perdure.Ref{Site: s, Service: "a", Key: "1"}}) }},
		{"service", perdure.MaxName, func(s string) error { return create(store.New{Ref: perdure.Ref{Service: s, Key: "1"}}) }},
		{"key", perdure.MaxKey, func(s string) error { return create(newOf(billing, s)) }},
		{"imported key", perdure.MaxKey, func(s string) error {
			_, _, err := f.p.Import(f.ctx, stream(newOf(carts, s)))
			return err
		}},
		{"property name", perdure.MaxName, func(s string) error {
			return create(store.New{Ref: billing.NewRef(), Properties: map[string]string{s: "v"}})
		}},
		{"property value", perdure.MaxProperties - 1, func(s string) error { return save(store.Save{SetProperties: map[string]string{"a": s}}) }},
		{"reason", perdure.MaxReason, func(s string) error { return enqueue(store.Request{Reason: s}) }},
		{"message name", perdure.MaxName, func(s string) error { return send(perdure.Message{Name: s}) }},
		{"message id", perdure.MaxKey, func(s string) error { return send(perdure.Message{Name: "m", ID: s}) }},
		{"receipt key", perdure.MaxKey, func(s string) error { return save(store.Save{Receipt: &store.Receipt{Key: s}}) }},
	}
}

// noise gives text that does not compress, since an index may take only what does.
func noise(n int) string {
	var out strings.Builder
	for out.Len() < n {
		out.WriteString(rand.Text())
	}
	return out.String()[:n]
}

func (f limits) TextIsTakenUpToItsLimitAndNoFurther() {
	for _, in := range f.textInputs() {
		f.is("a "+in.what+" at the limit", in.write(noise(in.limit)), nil)
		f.is("a "+in.what+" past the limit", in.write(noise(in.limit+1)), perdure.ErrInvalid)
	}
}

func (f limits) NULAndInvalidUTF8AreRefused() {
	for _, in := range f.textInputs() {
		f.is("a "+in.what+" with NUL", in.write("a\x00"), perdure.ErrInvalid)
		f.is("a "+in.what+" that is not UTF-8", in.write("a\xff"), perdure.ErrInvalid)
	}
	for _, text := range []string{"\"\x00\"", "\"\xff\""} {
		f.is("a text state", errOf(f.p.Create(f.ctx, store.New{Ref: carts.NewRef(), Body: *bodyOf(text)})), perdure.ErrInvalid)
	}
}

func (f limits) PropertiesAreLimitedTogether() {
	id, half := f.add(billing, "1"), noise(perdure.MaxProperties/2)
	f.save(store.Save{ID: id, SetProperties: map[string]string{"a": half}})
	second := store.Save{ID: id, SetProperties: map[string]string{"b": half}}
	f.is("one more", f.trySave(second), perdure.ErrInvalid)
	second.DropProperties = []string{"a"}
	f.is("one in its place", f.trySave(second), nil)
}

func (f limits) StateIsTakenUpToItsLimitAndNoFurther() {
	held := f.own(orders, "1")
	largest := `"` + strings.Repeat("x", perdure.MaxState-2) + `"`
	f.save(store.Save{ID: held.ID, Token: held.Token, Body: bodyOf(largest)})
	over := []byte(largest + " ")
	for _, body := range []store.Body{
		*bodyOf(string(over)), {State: store.State{Format: store.CBOR, Binary: over}}, {Progress: over}, {Values: over}, {Result: over},
	} {
		f.is("save", f.trySave(store.Save{ID: held.ID, Token: held.Token, Body: &body}), perdure.ErrInvalid)
		f.is("create", errOf(f.p.Create(f.ctx, store.New{Ref: orders.Ref("2"), Body: body})), perdure.ErrInvalid)
	}
	f.is("send", errOf(f.p.Send(f.ctx, store.Send{To: held.ID, Message: perdure.Message{Name: "m", Payload: over}})), perdure.ErrInvalid)
	f.holds("the largest state reads back", f.load(held.ID).Body.State.Text == largest)
}

func (f limits) ErrorTextIsCleanedAndNeverRefused() {
	dirty := "bad\x00\xff\x1b[2J" + noise(perdure.MaxErrorText) + "é"
	clean := func(what, text string) {
		f.t.Helper()
		f.holds(what+" is clean and cut", strings.HasPrefix(text, "bad") && utf8.ValidString(text) &&
			!strings.ContainsAny(text, "\x00\x1b") && len(text) <= perdure.MaxErrorText)
	}
	id := f.add(billing, "1")
	f.enqueue(perdure.Suspend, id)
	for _, outcome := range []store.Outcome{store.Failure, store.Refusal} {
		f.ok(f.report(store.Report{InstanceID: id, Token: f.take(id).Token, Outcome: outcome, Code: dirty, Message: dirty}).Err)
	}
	entry := only(f.fixture, f.deadLetters())
	clean("the code", entry.Code)
	f.equal("message", entry.Message, perdure.CleanText(dirty))

	held := f.own(orders, "1")
	saved := f.save(store.Save{
		ID: held.ID, Token: held.Token, History: []perdure.HistoryEntry{{Event: "step", Actor: dirty, Detail: dirty, Step: dirty}},
		Standing: &store.Standing{Condition: perdure.OnError, Reason: dirty, ErrorCode: dirty, Waiting: dirty},
	})
	clean("the reason", saved.Reason)
	clean("the error code", saved.ErrorCode)
	clean("the detail", f.history(held.ID)[1].Detail)
}
