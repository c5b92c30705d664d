package tests

import (
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

func TestCtlListsPastStatesRewindsAndForks(t *testing.T) {
	t.Parallel()
	in := harness.New(t)
	in.WriteFile("perdure.toml", "[services.orders]\nkeep_states = 20\n[services.carts]\nkeep_states = 3\n")
	in.Worker("--demo")
	run := func(line string, code int, words ...string) {
		t.Helper()
		got := in.Ctl(strings.Fields(line)...)
		for _, want := range append(words, "") {
			if got.Code != code || !strings.Contains(strings.Join(strings.Fields(got.Stdout+got.Stderr), " "), want) {
				t.Errorf("ctl %s gave %+v, want %d and %q", line, got, code, want)
			}
		}
	}
	run(`start orders/a --input {"total":25}`, 0)
	showOnce(t, in, "orders/a", perdure.Idle)
	run(`states orders/a`, 0, "charge reserve reserved: false -> true", "(now)")
	run(`history orders/a --json`, 0, `"step":"charge","attempts":1,"duration_ns":`)
	run(`rewind orders/a --to charge`, 4, "suspend it first")
	run(`suspend orders/a --wait`, 0)
	run(`rewind orders/a --to 99`, 5, "no state 99")
	run(`rewind orders/a --to charge --dry-run`, 0, "would rewind", "to run again, with new idempotency keys: charge")
	run(`rewind --service orders --condition user --to charge --reason wrong --detach --yes`, 0)
	testenv.Eventually(t, "the job has completed", func() bool { return in.Count("--service", "system:bulk", "--condition", "succeeded") == 1 })
	run(`show orders/a`, 0, "rewound to the state 3. A resume goes on at step charge")
	run(`resume orders/a --wait`, 0)
	run(`send orders/a approve {"by":"ann"}`, 0)
	showOnce(t, in, "orders/a", perdure.Succeeded)
	run(`history orders/a`, 0, "rewound rewind")
	run(`rewind orders/a --to 1`, 4, "fork it instead")

	run(`fork orders/a b --at approve --dry-run`, 0, "would fork", "to be published again: orders.shipped", "are not delivered again: approve")
	run(`show orders/b`, 3)
	run(`fork orders/a b --at approve --reason again`, 0, "forked (orders/b, from the state")
	showOnce(t, in, "orders/b", perdure.Idle)
	run(`history orders/b`, 0, "again; from orders/a")
	run(`fork orders/a b --at 1`, 4, "exists already")
	run(`fork --service orders --condition succeeded {key}-2 --at charge --yes`, 0, "1 done")
	run(`fork --service orders --condition succeeded {key}-3 --at charge --detach --yes`, 0)
	testenv.Eventually(t, "there are three forks", func() bool { return in.Count("--prop", "forked-from=orders/a") == 3 })

	for _, sku := range []string{"a", "b", "c", "d"} {
		run(`call carts/c add {"sku":"`+sku+`","qty":1}`, 0)
	}
	run(`states carts/c`, 0, "add items.d: null -> 1")
	run(`fork carts/c d --at 3`, 0)
	run(`suspend carts/c --wait`, 0)
	run(`rewind carts/c --to 1`, 5, "between 2 and 4")
	run(`rewind carts/c --to add`, 5, "has no steps")
	run(`rewind carts/c --to 2`, 0, "items.c: 1 -> null")
	run(`resume carts/c --wait`, 0)
	run(`call carts/c get --json`, 0, `{"a":1,"b":1}`)
	run(`call carts/d get --json`, 0, `{"a":1,"b":1,"c":1}`)
}
