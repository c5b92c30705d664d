package console_test

import (
	"context"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

var pricing = flow.Define("pricing", 1, func(f *flow.Builder[order]) {
	f.Step("price", func(_ context.Context, o *order) error {
		o.Total, o.Customer = big, markup
		return nil
	})
	f.Suspend("look", "to be looked at")
}, flow.Set(perdure.OptionKeepStates, "9"))

func TestPagesShowPastStatesAndRewindOrForkFromOne(t *testing.T) {
	r := newRig(t, pricing)
	id := r.start("pricing/1", order{Total: 5})
	r.awaitCondition(id, perdure.ByUser)
	page := "/instances/" + id.String()
	r.expect(200, "GET "+page, "", page[1:]+"/states", "took ")
	states := r.expect(200, "GET "+page+"/states", "", "<del>5</del><ins>9007199254740993</ins>", "Rewind to this", "Fork from this")
	if strings.Contains(states.body, "<img src=x") {
		t.Error("a state is taken for markup")
	}
	if strings.Contains(r.as(client.RoleRead, "GET "+page+"/states", "").body, "Fork from this") {
		t.Error("a reader is offered a fork")
	}

	choice := "verb=fork&to=1&id=" + id.String()
	r.expect(200, "GET /act?"+choice, "", "pricing/1-fork, from the state 1", "new idempotency keys: price")
	forked := r.expect(303, "POST /act", choice+"&key=b&suspended=on"+r.formToken("/act?"+choice))
	fork := perdure.Ref{Service: "pricing", Key: "b"}.ID()
	if d := r.show(fork); d.Step != "price" || !strings.Contains(forked.header.Get("Location"), fork.String()) {
		t.Errorf("the fork stands at %q, and the form led to %s", d.Step, forked.header.Get("Location"))
	}

	r.expect(200, "GET /act?verb=rewind&to=7&id="+id.String(), "", "it would be refused: it has no state 7")
	choice = "verb=rewind&scope=filter&service=pricing&status=suspended"
	r.expect(200, "POST /act", choice+"&to=price&dry_run=1"+r.formToken("/act?"+choice), "<b>2</b> would be accepted", "total: 9007199254740993 -&gt; 5")
	r.expect(200, "POST /act", choice+"&to=price"+r.formToken("/act?"+choice), "<b data-done>2</b>")
	r.expect(200, "GET /v1"+page+"/states?limit=1", "", `"made_by":"rewind"`, `"before":9007199254740993,"after":5`, `"next":"3"`)

	r.expect(202, "POST /v1"+page+"/commands", `{"type":"rewind","argument":{"number":2,"state_only":true}}`)
	testenv.Eventually(t, "it has the later state again", func() bool { return strings.Contains(string(r.show(id).State), "9007199254740993") })
	r.expect(422, "POST /v1/actions", `{"type":"fork","refs":["pricing/1"],"argument":{"key":"c","at":1}}`, "unknown field")
}
