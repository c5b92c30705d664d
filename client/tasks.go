package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/tasks"
)

// ErrTaskLost refuses an answer or a heartbeat whose attempt is over: it was answered already, its lock or its time ran
// out, or it is no longer wanted. Nothing was changed. Drop the task; if it is still wanted, it comes again with a new token.
var ErrTaskLost = tasks.ErrLost

// The limits of a [Take].
const (
	maxTake      = 1000
	shortestLock = 100 * time.Millisecond
	longestLock  = 24 * time.Hour
)

// Take asks for the commands and steps of a service whose option endpoint is [perdure.Pull].
type Take struct {
	Service perdure.ServiceName
	// Max is the most tasks to take, up to 1,000. Zero is 1.
	Max int
	// Wait is how long to wait while there is none.
	Wait time.Duration
	// Lock is how long each stays with the taker, from the take and from each heartbeat. Zero is the step's
	// heartbeat, or else the service's command lock. A lock that runs out is a failed attempt.
	Lock time.Duration
}

// TakeTasks locks tasks, and gives the bodies that an endpoint would be sent, each with its "token". It returns as soon
// as it has any, and with none after t.Wait. However many wait in one process, only one of them looks at the store.
// The error is [perdure.ErrConflict] if the service does not pull.
func (c *Client) TakeTasks(ctx context.Context, t Take) ([]perdure.JSON, error) {
	switch err := cmp.Or(t.Service.Check(), c.parts().Grant.Check(t.Service), c.parts().Grant.CheckState()); {
	case err != nil:
		return nil, err
	case t.Max < 0 || t.Max > maxTake:
		return nil, perdure.Errorf(perdure.ErrInvalid, "max is %d; a take is of 1 to %d tasks", t.Max, maxTake)
	case t.Lock != 0 && (t.Lock < shortestLock || t.Lock > longestLock):
		return nil, perdure.Errorf(perdure.ErrInvalid, "the lock is %s; it can be from %s to %s", t.Lock, shortestLock, longestLock)
	}
	// Only the waiting ends with this. A look that has begun is seen through, so that it locks nothing in vain.
	waiting, stop := context.WithTimeout(ctx, t.Wait)
	defer stop()
	desk := c.parts().Tasks
	pull := tasks.Pull{Service: t.Service, Max: cmp.Or(t.Max, 1), Lock: t.Lock, Taker: c.parts().Actor}
	bodies, err := desk.Take(ctx, pull)
	if len(bodies) > 0 || err != nil || waiting.Err() != nil {
		return bodies, err
	}

	line := desk.Line(t.Service)
	if !line.Lead(waiting) {
		return nil, ctx.Err()
	}
	defer line.Leave()
	news := c.watchNews(tasks.Bell(t.Service))
	defer news.stop()
	news.pause = longestListen
	err = news.until(waiting, func() (done bool, err error) {
		bodies, err = desk.Take(ctx, pull)
		return len(bodies) > 0, err
	})
	if errors.Is(err, context.DeadlineExceeded) {
		err = ctx.Err()
	}
	return bodies, err
}

// CompleteTask gives the result of a step or a command that was taken, or of a step whose endpoint answers 202.
// It may come before that 202. Once it returns, the result is committed. The first answer to a token stands, and any other
// gets [ErrTaskLost]. The error is [perdure.ErrNotFound] for a text that is no token.
func (c *Client) CompleteTask(ctx context.Context, token string, result perdure.JSON) error {
	t, err := c.task(ctx, token)
	if err != nil {
		return err
	}
	return c.parts().Tasks.Complete(ctx, t, result)
}

// TaskFailure is why an attempt has failed.
type TaskFailure struct {
	// Code is what a flow's handlers match, and what the error log shows. The default is "error".
	Code    string `json:"code,omitempty"`
	Message string `json:"message,omitempty"`
	// Final says that no other attempt is to be made, as an endpoint's 422 does.
	Final bool `json:"final,omitempty"`
}

// FailTask is [Client.CompleteTask] for a failed attempt.
func (c *Client) FailTask(ctx context.Context, token string, f TaskFailure) error {
	t, err := c.task(ctx, token)
	if err != nil {
		return err
	}
	return c.parts().Tasks.Fail(ctx, t, f.Code, f.Message, f.Final)
}

// HeartbeatTask renews the lock of a task that was taken, or the heartbeat of a step
// that is to be answered later. [ErrTaskLost] says that the work can stop.
func (c *Client) HeartbeatTask(ctx context.Context, token string) error {
	t, err := c.task(ctx, token)
	if err != nil {
		return err
	}
	return c.parts().Tasks.Heartbeat(ctx, t)
}

func (c *Client) task(ctx context.Context, token string) (tasks.Token, error) {
	t, err := c.parts().Tasks.Read(ctx, token)
	if err != nil {
		return t, err
	}
	return t, c.parts().Grant.Check(t.Service)
}

// addExternal registers a service that is to pull, which no worker may have been told of.
func (c *Client) addExternal(ctx context.Context, name perdure.ServiceName) error {
	if err := cmp.Or(name.Check(), systemsite.Refuse(name), c.parts().Grant.Check(name)); err != nil {
		return err
	}
	return c.store().UpdateService(ctx, name.Canonical(), func(s *perdure.Service) error {
		if s.Kind.Hosted() {
			return perdure.Errorf(perdure.ErrConflict, "%s is a hosted %s, and only an external service can pull; choose another name", name, s.Kind)
		}
		s.Kind = perdure.KindExternal
		return nil
	})
}

// servedAs gives the name under which workers say that they serve a service. One that pulls can do so from any that has tasks.
func servedAs(s perdure.Service) perdure.ServiceName {
	if tasks.Pulls(s) {
		return tasks.Offers
	}
	return s.ServiceName
}

// awaitsService adds the finding for a flow that waits for an external step's answer, and reports whether it does.
func (g *diagnosis) awaitsService(timer string) bool {
	frames := g.position.Current()
	i := slices.IndexFunc(frames, func(f *interp.Frame) bool { return f.Later != nil })
	if i < 0 {
		return false
	}
	key, _ := frames[i].Ticket.Parts()
	advice, command := "The service has promised the answer, and holds the token; ask it about the idempotency key "+key, ""
	if frames[i].Later.Pulled != nil {
		advice = "Check that the service runs, and calls POST /v1/tasks/take; a task is active until it is taken, and then idle"
		command = "ctl list --service " + tasks.Offers.String() + " --prop " + shellWord(tasks.FlowProperty+"="+g.Ref.String())
	}
	g.add("waiting", fmt.Sprintf("It waits%s for %s%s", g.atStep(), g.Waiting, timer), advice, command)
	return true
}
