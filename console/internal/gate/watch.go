package gate

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/pace"
)

// watchEvery is how often the right to go on is checked.
const watchEvery = 500 * time.Millisecond

// WhileAllowed runs long work for a visitor, and stops it once the visitor would no longer be let
// in: the token is revoked or has expired, the session has ended, or the role has shrunk. The error
// is then the refusal. A check that fails in any other way, as in an outage, stops nothing.
func (g *Gate) WhileAllowed(ctx context.Context, work func(context.Context) error) error {
	visit := VisitOf(ctx)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	refused := make(chan error, 1)
	go func() {
		refused <- g.awaitRefusal(ctx, visit)
		stop()
	}()
	err := work(ctx)
	stop()
	if refusal := <-refused; refusal != nil && err != nil {
		return refusal
	}
	return err
}

// awaitRefusal gives nil when ctx ends.
func (g *Gate) awaitRefusal(ctx context.Context, visit Visit) error {
	for pace.Pause(ctx, watchEvery) == nil {
		again := visit.request.Clone(ctx)
		again.Body = http.NoBody // the work may be reading it
		again, err := g.admit(again, visit.needed)
		if err == nil && VisitOf(again.Context()).Grant.String() != visit.Grant.String() {
			return perdure.Errorf(client.ErrForbidden, "your access has changed since the request began")
		}
		problem, _ := errors.AsType[*Problem](err)
		if errors.Is(err, client.ErrUnauthenticated) || errors.Is(err, client.ErrForbidden) || problem != nil && problem.Status == http.StatusForbidden {
			return err
		}
	}
	return nil
}
