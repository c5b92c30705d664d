package flow_test

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
)

// harvest is large enough for its rounds to wait for each other before they are collected.
type harvest struct {
	Pad   string
	Begun time.Time
	Got   []int
	Seen  int
}

const rounds = 60

func newHarvest() harvest {
	return harvest{Pad: strings.Repeat("x", 200<<10), Begun: time.Now(), Got: []int{}}
}

func upTo(n int) (all []int) {
	for i := range n {
		all = append(all, i)
	}
	return all
}

func reap(f *flow.Builder[harvest], step func(context.Context, *int) error) {
	flow.ForEach(f, "each", func(*harvest) []int { return upTo(rounds) }, func(f *flow.Builder[int]) { f.Step("reap", step) }).
		Collect(func(h *harvest, _, item int) { h.Got = append(h.Got, item) })
}

func (s *site) harvested(ref perdure.Ref) []int {
	var h harvest
	check(s.t, json.Unmarshal([]byte(s.state(ref)), &h))
	return h.Got
}

func TestNothingInAFlowCanTellThatRoundsAreCollectedTogether(t *testing.T) {
	t.Parallel()
	failAt := func(n int) func(context.Context, *int) error {
		return func(_ context.Context, item *int) error {
			if *item == n {
				return flow.Permanent(errors.New("blight"))
			}
			return nil
		}
	}
	count := func(f *flow.Builder[harvest]) { f.Assign("count", func(h *harvest) { h.Seen = len(h.Got) }) }
	for name, c := range map[string]struct {
		build func(*flow.Builder[harvest])
		seen  int
	}{
		"what follows": {func(f *flow.Builder[harvest]) { reap(f, failAt(-1)); count(f) }, rounds},
		"a handler": {func(f *flow.Builder[harvest]) {
			f.Scope("all", func(f *flow.Builder[harvest]) { reap(f, failAt(23)) }).CatchAll(nil, count)
		}, 23},
		"a branch beside it": {func(f *flow.Builder[harvest]) {
			f.Parallel("both", func(f *flow.Builder[harvest]) {
				reap(f, failAt(-1))
			}, func(f *flow.Builder[harvest]) {
				f.WaitFor("some", func(h *harvest) bool { return len(h.Got) >= 23 })
				count(f)
			})
		}, 23},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, fl := newSite(t), flow.Define("harvest", 1, c.build)
			s.worker(fl)
			if end := must(fl.Run(s.ctx, s.Client, "1", newHarvest()))(t); end.Seen != c.seen || !slices.Equal(end.Got, upTo(len(end.Got))) {
				t.Errorf("it saw %d of %v", end.Seen, end.Got)
			}
		})
	}
}

func TestEveryRoundThatHasEndedIsInTheStateOfAFlowThatStops(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"an error", "a suspend", "a cancel", "a slow step"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			s, reached, proceed := newSite(t), make(chan struct{}), make(chan struct{})
			fl := flow.Define("harvest", 1, func(f *flow.Builder[harvest]) {
				reap(f, func(ctx context.Context, item *int) error {
					if *item != 23 {
						return nil
					}
					close(reached)
					select {
					case <-proceed:
					case <-ctx.Done():
					}
					return flow.Permanent(errors.New("blight"))
				})
			})
			s.worker(fl)
			ref := must(fl.Start(s.ctx, s, "1", newHarvest()))(t)
			s.await(reached)
			switch how {
			case "an error":
				close(proceed)
				s.until(ref, perdure.OnError, "reap")
			case "a suspend":
				s.do(s.Suspend, ref)
				close(proceed)
				s.suspended(ref)
			case "a cancel":
				s.do(s.Cancel, ref)
				must(s.Await(s.ctx, ref.ID()))(t)
			default:
				defer close(proceed)
				testenv.Eventually(t, "the state catches up", func() bool { return len(s.harvested(ref)) == 23 })
			}
			if got := s.harvested(ref); !slices.Equal(got, upTo(23)) {
				t.Errorf("the state has %v", got)
			}
		})
	}
}
