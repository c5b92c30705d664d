package pages

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

const (
	// briefWait is for one command: after it, the instance's own page tells more than a bar could.
	briefWait    = 3 * time.Second
	shownChanges = 5
	bulkWait     = 5 * time.Minute
	// progressEvery is the first pause between two reports. It grows, so that a long action makes no huge page.
	progressEvery = 200 * time.Millisecond
)

// progress is one report on an action.
type progress struct {
	plan
	client.Summary
	// Expected is the count that was confirmed.
	Expected int64
	Ended    bool
	// Failure says why the action ended early.
	Failure string
	// Changes says what a repair does to the first few.
	Changes []string
}

// Total is the confirmed count, until the real one is known.
func (p progress) Total() int64 {
	if p.Ended && p.Failure == "" {
		return p.Selected
	}
	return max(p.Expected, p.Selected)
}

// Unmatched counts those that were confirmed, and no longer matched when their turn came.
func (p progress) Unmatched() int64 { return max(0, p.Expected-p.Total()) }

// Settled counts the instances of which all is known.
func (p progress) Settled() int64 {
	if p.DryRun {
		return p.Selected
	}
	return p.Selected - p.Queued()
}

// act carries out a confirmed plan. It runs within the request, as ctl runs within its process.
func act(r request) error {
	p, err := readPlan(r.PostForm)
	if err != nil {
		return err
	}
	if p.Verb == unlock {
		if _, err := r.c.ForceUnlock(r.Context(), p.IDs[0]); err != nil {
			return err
		}
		return r.redirect(p.Back, "done")
	}
	action, err := p.action(r.PostForm)
	if err != nil {
		return err
	}
	action.IdempotencyKey = r.actionKey()
	selection, err := p.selection()
	if err != nil {
		return err
	}
	options := client.ApplyOptions{DryRun: r.PostForm.Has("dry_run"), Wait: action.At.IsZero(), Timeout: bulkWait}
	if text := r.PostForm.Get("rate"); text != "" {
		options.Rate, err = strconv.ParseFloat(text, 64)
		if err != nil {
			return perdure.Errorf(perdure.ErrInvalid, "a rate is a number of instances a second")
		}
	}
	switch {
	case options.DryRun:
	case r.PostForm.Has("detach"):
		job, err := r.c.Detach(r.Context(), action, selection, client.DetachOptions{Rate: options.Rate})
		if err != nil {
			return err
		}
		return r.redirect(instancePath(job.Ref.ID()), "")
	case len(p.IDs) == 1 && !p.Children && (p.Verb == custom || !action.At.IsZero()):
		return actAndShow(r, p, action)
	case len(p.IDs) == 1 && !p.Children:
		return actOnOne(r, p, action, selection)
	}
	report := progress{plan: p}
	report.DryRun = options.DryRun
	report.Expected, _ = strconv.ParseInt(r.PostForm.Get("count"), 10, 64) // it only scales the bar
	return stream(r, report, action, selection, options)
}

func actOnOne(r request, p plan, action client.Action, selection client.Selection) error {
	if p.Verb.Repairs() {
		if refusal := rehearse(r.Context(), r.c, p.IDs[0], action).Refusal; refusal != "" {
			return perdure.Errorf(perdure.ErrConflict, "the %s was not queued: %s", p.Verb, refusal)
		}
	}
	summary, err := r.c.Apply(r.Context(), action, selection, client.ApplyOptions{Wait: true, Timeout: briefWait})
	switch {
	case err != nil:
		return err
	case summary.TimedOut == 1:
		return r.redirect(p.Back, "queued")
	case summary.Err() != nil:
		return summary.Err()
	case p.Verb == client.Fork:
		return r.redirectToFork(p.IDs[0])
	case p.Verb == client.Delete && p.Back == instancePath(p.IDs[0]):
		return r.redirect(p.Noun+"s", "done") // the list that it was in
	}
	return r.redirect(p.Back, "done")
}

// stream sends the page as the action goes on, a report at a time. The style sheet shows only the latest.
func stream(r request, report progress, action client.Action, selection client.Selection, options client.ApplyOptions) error {
	send := func(status int, names ...string) error {
		err := r.write(status, frame{Title: report.Label, Page: report}, names...)
		_ = http.NewResponseController(r.w).Flush()
		return err
	}
	r.w.Header().Set("X-Accel-Buffering", "no")
	if err := send(http.StatusOK, "top", "acting", "progress"); err != nil {
		return err
	}
	began := time.Now()
	var next time.Time
	options.Progress = func(s client.Summary) {
		if now := time.Now(); now.After(next) {
			report.Summary, next = s, now.Add(progressEvery+now.Sub(began)/100)
			_ = send(0, "progress") // the same template has just worked
		}
	}
	options.Each = func(o client.Outcome) {
		if o.Detail != "" && len(report.Changes) < shownChanges {
			report.Changes = append(report.Changes, o.Target.String()+": "+o.Detail)
		}
	}
	err := r.site.WhileAllowed(r.attended, func(ctx context.Context) (err error) {
		report.Summary, err = r.c.Apply(ctx, action, selection, options)
		return err
	})
	if err != nil {
		report.Failure = r.site.Problem(r.attended, err).Detail
	} else if !options.DryRun {
		r.spend(report.Back)
	}
	report.Ended = true
	_ = send(0, "progress", "bottom")
	return nil
}
