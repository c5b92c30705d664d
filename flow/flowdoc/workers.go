package flowdoc

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/text/suggest"
)

// patience is longer than a worker's poll, by which it finds a document that NATS did not tell it of.
const patience = 8 * time.Second

// announce tells the workers, and waits until they have the document. So an instance that is started next runs it.
func (a *application) announce(ctx context.Context) error {
	written := a.stored.Find(a.version).At
	// An apply that was cut short after its write is finished by the next.
	if a.result.Changed || !slices.ContainsFunc(a.service.Changes, func(c perdure.ServiceChange) bool { return !c.At.Before(written) }) || a.service.Outlines[a.version] == nil {
		if err := a.register(ctx); err != nil {
			return fmt.Errorf("the document is stored, but workers may not know of it; apply it again: %w", err)
		}
	}
	var behind int
	for try, end := 1, time.Now().Add(patience); ; try++ {
		workers, err := a.Store.Workers(ctx)
		if err != nil {
			return err
		}
		a.result.Workers, behind = a.tally(workers)
		if behind == 0 || time.Now().After(end) {
			a.checkEndpoints(workers)
			break
		}
		if err := pace.Pause(ctx, pace.Backoff{First: 10 * time.Millisecond, Most: 250 * time.Millisecond}.Delay(try)); err != nil {
			return err
		}
	}
	if behind > 0 {
		a.warn("some workers (%d) have not taken it up yet; if that lasts, see their logs", behind)
	} else if a.result.Workers == 0 {
		a.warn("no worker that runs flow documents is live; instances wait until one is")
	}
	if newest := a.nextVersion() - 1; newest > a.version {
		a.warn("new instances still take version %d, which is the highest", newest)
	}
	return nil
}

func (a *application) warn(format string, args ...any) {
	a.result.Warnings = append(a.result.Warnings, fmt.Sprintf(format, args...))
}

// tally counts the workers that have the document, and those that are yet to. Those of an earlier release are neither.
func (a *application) tally(workers []perdure.Worker) (have, behind int) {
	revision := a.stored.Find(a.version).Revision
	for _, w := range workers {
		if slices.ContainsFunc(w.Serves, func(s perdure.Served) bool {
			return s.Canonical() == a.name && s.Revision >= revision && slices.Contains(s.Versions, a.version)
		}) {
			have++
		} else if w.Documents {
			behind++
		}
	}
	return have, behind
}

// checkEndpoints warns of the workers that would fail a step which others can carry out.
func (a *application) checkEndpoints(workers []perdure.Worker) {
	for _, want := range a.doc.Names {
		var lacking []string
		known := false
		for _, w := range workers {
			has := slices.ContainsFunc(w.Serves, func(s perdure.Served) bool { return s.Canonical() == want.ServiceName })
			known = known || has
			if w.Documents && !has {
				lacking = append(lacking, w.Machine)
			}
		}
		if want.Kind == perdure.KindExternal && known && len(lacking) > 0 && !tasks.Pulls(find(a.services, want.ServiceName)) {
			a.warn("some workers (%d, such as the one on %s) have no endpoint for %s; give them one, or set no_documents under [host]", len(lacking), lacking[0], want.ServiceName)
		}
	}
}

// unknownNames warns of the services and flows that the document names and the installation does not have. They may come later.
func (a *application) unknownNames() (warnings []string) {
	for _, want := range a.doc.Names {
		kind := find(a.services, want.ServiceName).Kind
		if kind == want.Kind || want.ServiceName == a.name && want.Kind == perdure.KindFlow {
			continue
		}
		var alike []string
		for _, s := range a.services {
			if s.Kind == want.Kind && a.Grant.Covers(s.ServiceName) {
				alike = append(alike, s.String())
			}
		}
		warning := fmt.Sprintf("it needs %s called %s, and there is none yet", kindWords[want.Kind], want.ServiceName)
		if near := suggest.Nearest(want.String(), alike); kind != "" {
			warning = fmt.Sprintf("it needs %s called %s, but that is %s", kindWords[want.Kind], want.ServiceName, kindWords[kind])
		} else if near != "" {
			warning += "; did you mean " + near + "?"
		}
		warnings = append(warnings, warning)
	}
	return warnings
}
