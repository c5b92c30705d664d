package client

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/pace"
)

// ApplyOptions says how to apply an action. The functions are called on the
// goroutine that called [Client.Apply].
type ApplyOptions struct {
	// DryRun writes nothing, and reports what would be accepted and refused now.
	// For a repair it asks a worker that hosts the instance, which needs NATS.
	DryRun bool
	// Wait goes on until every accepted command has ended. It keeps each in memory until then.
	// A suspend, cancel, terminate or delete [Selection.WithChildren] also takes in, and waits for,
	// the descendants that were started meanwhile.
	Wait bool
	// Timeout limits the wait, from when the last command was accepted. Zero is no limit.
	Timeout time.Duration
	// Rate is the most instances to act on in a second. Zero is no limit, and a dry run has none.
	Rate float64

	// Progress hears of the totals so far, after each batch.
	Progress func(Summary)
	// Each hears of each instance once, when its last result is known.
	Each func(Outcome)
}

// Apply does one thing to many instances. It streams: a filter of any size
// takes the same memory, unless it is waited for.
//
// Each instance is treated by itself, and a refusal stops no other. So the error
// is only for what ended the whole action early, such as the loss of the
// database. The summary then tells how far it came, and all that it counts
// stands. [Summary.Err] tells whether every instance went well.
func (c *Client) Apply(ctx context.Context, a Action, s Selection, o ApplyOptions) (Summary, error) {
	return ambient.Intercept(ctx, c.parts().Interceptors, a.work(), func(ctx context.Context) (Summary, error) { return c.apply(ctx, a, s, o) })
}

func (c *Client) apply(ctx context.Context, a Action, s Selection, o ApplyOptions) (Summary, error) {
	run := application{c: c, action: a, options: o, summary: Summary{Verb: a.Verb, DryRun: o.DryRun}, looked: time.Now()}
	err := run.begin(ctx, s)
	accepted := time.Now()
	run.submitted = err == nil
	defer func() { run.closeAudit(ctx, err) }()
	if err == nil {
		err = run.wait(ctx)
	}
	if err == nil && run.chasing {
		err = run.chase(ctx, accepted)
	}
	return run.summary.snapshot(), err
}

// lookEvery is how often an action that is still queueing commands looks for those that have ended.
const lookEvery = 500 * time.Millisecond

// application is one call of Apply.
type application struct {
	c       *Client
	action  Action
	options ApplyOptions
	summary Summary
	awaited []*Outcome
	looked  time.Time // when the awaited were last looked at
	ledger  *ledger   // nil without an idempotency key
	audit   bulkAudit
	// submitted says that every instance of the selection has been reached.
	submitted bool

	// chasing says that a [chase] is to follow. It begins from family, which were selected as of cutoff.
	chasing bool
	family  []perdure.ID
	cutoff  time.Time
}

func (r *application) begin(ctx context.Context, s Selection) error {
	if err := cmp.Or(r.action.Check(), r.c.checkGrant(r.action), ops.Rate(r.options.Rate).Check()); err != nil {
		return err
	}
	if err := r.c.checkDeclared(ctx, r.action); err != nil {
		return err
	}
	s, err := r.c.pinFor(ctx, r.action.Verb, s)
	if err != nil {
		return err
	}
	r.chasing, r.cutoff = r.chases(s), s.cutoff
	if r.action.IdempotencyKey != "" && !r.options.DryRun {
		return r.submitOnce(ctx, s)
	}
	return r.submit(ctx, s, r.admit)
}

// submit acts on a pinned selection, and passes the outcomes of each batch to report.
func (r *application) submit(ctx context.Context, s Selection, report func(Selection, []Outcome)) error {
	speed := ops.Rate(r.options.Rate)
	if r.options.DryRun {
		speed = 0
	}
	size, due := speed.Batch(batchSize), time.Now()
	for batch, err := range batchesAhead(ctx, size, func(ctx context.Context) iter.Seq2[Target, error] {
		return r.c.targetsOf(ctx, r.action.Verb, s, size)
	}) {
		if err != nil {
			return err
		}
		if err := r.pauseUntil(ctx, due); err != nil {
			return err
		}
		due = time.Now().Add(speed.Span(len(batch)))
		outcomes, err := r.audited(ctx, s, len(batch), func(ctx context.Context) ([]Outcome, error) { return r.act(ctx, batch) })
		report(s, outcomes)
		if err != nil {
			return err
		}
	}
	return nil
}

// pauseUntil returns when the next batch is due. Meanwhile it looks now and then at the commands
// that are awaited, so that a long action does not report all it has queued as still being there.
func (r *application) pauseUntil(ctx context.Context, due time.Time) error {
	for {
		if len(r.awaited) > 0 && time.Since(r.looked) >= lookEvery {
			if err := r.look(ctx); err != nil {
				return err
			}
		}
		if err := pace.Pause(ctx, min(time.Until(due), lookEvery)); err != nil {
			return err
		}
		if !time.Now().Before(due) {
			return nil
		}
	}
}

// look counts the awaited commands that have ended, from the front of the queue for as long as most have.
func (r *application) look(ctx context.Context) error {
	defer func() { r.looked = time.Now() }()
	for at, more := 0, true; more && at < len(r.awaited); {
		end := min(at+batchSize, len(r.awaited))
		over, queued, err := r.c.settle(ctx, r.awaited[at:end])
		if err != nil {
			return err
		}
		r.awaited = slices.Replace(r.awaited, at, end, queued...)
		if err := r.end(ctx, over); err != nil {
			return err
		}
		at, more = at+len(queued), len(over) > len(queued)
	}
	return nil
}

func (r *application) act(ctx context.Context, batch []Target) ([]Outcome, error) {
	if r.ledger != nil {
		return r.ledger.act(ctx, batch)
	}
	return r.c.act(ctx, r.action, batch, r.options.DryRun)
}

// admit counts the outcomes of one batch, and reports those that are not to be waited for.
func (r *application) admit(s Selection, outcomes []Outcome) {
	waits := r.options.Wait && !r.options.DryRun
	for _, o := range outcomes {
		if r.chasing {
			r.family = append(r.family, o.Target.ID)
		}
		if s.filter != nil && errors.Is(o.Err, perdure.ErrNotFound) {
			continue // it went away after it was read, so it no longer matches
		}
		r.summary.Add(o)
		if waits && o.Result == Accepted {
			r.awaited = append(r.awaited, new(o))
		} else {
			r.report(o)
		}
	}
	r.progress()
}

func (r *application) wait(ctx context.Context) error {
	return r.c.await(ctx, r.awaited, r.options.Timeout, r.end)
}

func (r *application) end(ctx context.Context, ended []*Outcome) (err error) {
	for _, o := range ended {
		r.summary.end(*o)
		told := *o // so that the results are not all held at once
		if r.options.Each != nil && o.Result == Done && o.Command.Type.Custom() {
			told.Command, err = r.c.withResult(ctx, o.Command)
			if err != nil {
				return err
			}
		}
		r.report(told)
	}
	r.progress()
	return nil
}

func (r *application) report(o Outcome) {
	if r.options.Each != nil {
		r.options.Each(o)
	}
}

func (r *application) progress() {
	if r.options.Progress != nil {
		r.options.Progress(r.summary.snapshot())
	}
}

// batchesAhead gives the targets in batches, and reads the next batch while the
// caller writes this one. It stops when ctx ends.
func batchesAhead(ctx context.Context, size int, targets func(context.Context) iter.Seq2[Target, error]) iter.Seq2[[]Target, error] {
	return func(yield func([]Target, error) bool) {
		reading, stop := context.WithCancel(ctx)
		batches := make(chan []Target)
		var failure error
		go func() {
			defer close(batches)
			var batch []Target
			for target, err := range targets(reading) {
				failure = cmp.Or(err, reading.Err())
				if failure != nil {
					return
				}
				batch = append(batch, target)
				if len(batch) == size {
					batches <- batch
					batch = make([]Target, 0, size)
				}
			}
			if len(batch) > 0 {
				batches <- batch
			}
		}()
		defer func() {
			stop()
			for range batches { // draining lets the reader end
			}
		}()

		for batch := range batches {
			if !yield(batch, ctx.Err()) {
				return
			}
		}
		if failure != nil {
			yield(nil, failure)
		}
	}
}
