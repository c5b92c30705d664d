package resident

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/host/internal/catalog"
	"github.com/perdure-dev/perdure/internal/ambient"
	"github.com/perdure-dev/perdure/internal/lend"
	"github.com/perdure-dev/perdure/internal/model"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/transport"
	"github.com/perdure-dev/perdure/internal/usercode"
	"github.com/perdure-dev/perdure/store"
)

// How long the result of a call is remembered.
const (
	keepCallersKey   = 7 * 24 * time.Hour
	keepGeneratedKey = 10 * time.Minute
)

// A serviceRunner runs the operations of a durable service's instance, one at a time.
type serviceRunner struct {
	*instance
	// current is the state as JSON, or nil if the instance does not exist yet. runLock guards it.
	current perdure.JSON
}

// An invocation is one attempt at a call on this host.
type invocation struct {
	Request   transport.Request
	Operation model.Operation
	// decided is claimed either to save or to give up, so a caller who gave up knows that nothing was saved.
	decided atomic.Bool
}

var (
	errGivenUp         = errors.New("the caller has given up")
	errOperationExited = errors.New("the operation's goroutine exited")
)

// Invoke runs an operation after those that came before it. It does not wait for user code that hangs.
func (t *Table) Invoke(caller context.Context, service *catalog.Service, id perdure.ID, r transport.Request, op model.Operation) (perdure.JSON, error) {
	inst, err := t.beginCall(service, id)
	if err != nil {
		return nil, err
	}
	s, in := inst.runner, &invocation{Request: r, Operation: op}
	ctx, cancel := context.WithCancelCause(ambient.Over(caller, t.env.BaseContext))
	defer cancel(nil)
	defer context.AfterFunc(s.ctx, func() { cancel(context.Cause(s.ctx)) })()
	if err := s.runLock.Lock(ctx); err != nil {
		t.endCall(inst)
		return nil, err
	}

	var result perdure.JSON
	var failure error
	done := make(chan struct{})
	go func() {
		usercode.GrowStackToSave()
		defer close(done)
		defer t.endCall(inst)
		defer s.runLock.Unlock()
		defer in.decided.Store(true)
		failure = errOperationExited
		result, failure = s.operate(ctx, in)
	}()
	select {
	case <-done:
	case <-ctx.Done():
		if in.decided.CompareAndSwap(false, true) {
			return nil, context.Cause(ctx)
		}
		<-done
	}
	return result, failure
}

// receiptKey keeps operations apart, and has one length however long the key.
func (in *invocation) receiptKey() string {
	sum := sha256.Sum256([]byte(in.Request.Operation + " " + in.Request.Key))
	return "call:" + base64.RawURLEncoding.EncodeToString(sum[:18])
}

// operate holds runLock. With the instance in memory, its only use of the store is one save.
func (s *serviceRunner) operate(ctx context.Context, in *invocation) (perdure.JSON, error) {
	req, exists := in.Request, true
	wasLoaded := s.status().worthKeeping() && !s.settings().Held
	if !wasLoaded {
		err := s.load(ctx, req.Ref, 0, s.settings().OnLocked == "force", s.build)
		exists = !errors.Is(err, perdure.ErrNotFound)
		if err != nil && exists {
			return nil, err
		}
	}
	record := s.lastRecord()
	if req.Attempt != transport.First && !in.Operation.ReadOnly {
		if result, err := payload.Recall(ctx, s.env.Store, s.id, in.receiptKey()); !errors.Is(err, perdure.ErrNotFound) {
			return result, err
		}
	}
	exists = exists && !in.Operation.Reuse.Allows(record.Condition)
	if err := s.refusal(in, record, exists); err != nil {
		return nil, err
	}
	state := s.current // which stays, in case the operation fails to replace an instance
	if !exists {
		state, record.Properties = nil, nil
	}

	ticket, transactional := s.ticket.Load(), s.settings().Transactional
	if transactional {
		if ok, _ := ticket.BeginTransaction(ctx, nil); !ok {
			return nil, context.Cause(ctx)
		}
		defer ticket.EndTransaction()
	}
	if !ticket.Enter(ctx, nil) {
		return nil, context.Cause(ctx)
	}
	exit := sync.OnceFunc(ticket.Exit) // as soon as the code returns, since a save needs no CPU to speak of
	defer exit()

	var outcome model.Outcome
	var failure error
	run := func(tx store.Tx) (change, error) {
		takeBack := lend.Lend(ctx, tx)
		failure = s.env.guard(req.Ref, func() (err error) {
			outcome, err = in.Operation.Run(ctx, model.Invocation{
				Ref: req.Ref, State: state, Input: req.Input, Tx: tx, Properties: record.Properties, Now: s.env.now(),
			})
			return err
		})
		exit()
		if broken := takeBack(); broken != nil && failure == nil && !in.Operation.ReadOnly {
			failure = &perdure.OperationError{Code: perdure.CodeOf(broken), Message: broken.Error()}
		}
		if failure != nil || in.Operation.ReadOnly || outcome.ReadOnly {
			return change{}, errGivenUp
		}
		if !in.decided.CompareAndSwap(false, true) {
			return change{}, errGivenUp
		}
		c := s.changeFor(in, outcome, record, exists)
		c.giveUp = ctx.Done()
		return c, nil
	}
	// The save goes on if the caller leaves after the decision.
	err := s.save(context.WithoutCancel(ctx), transactional, run)
	if _, panicked := errors.AsType[*panicError](failure); panicked && exists {
		s.afterPanic(failure)
		return nil, failure
	}
	switch {
	case err == nil:
		s.current = outcome.State
		ticket.Resize(s.status().size)
		s.keepLoaded()
		return outcome.Result, nil
	case !errors.Is(err, errGivenUp):
		if len(s.participants) > 0 {
			s.unlock(s.ctx) // they may remember a save that did not happen
		}
		if refusal, refused := errors.AsType[*store.DeliveryError](err); refused {
			// It is about another instance, so it must not pass for a refusal of the call.
			err = &perdure.OperationError{Code: perdure.CodeOf(refusal.Err), Message: fmt.Sprintf("%s changed nothing: %v", req.Operation, refusal)}
		}
		return nil, err
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case wasLoaded:
		// No fenced write has shown that memory is current, and an answer from a stale state would be wrong.
		if err := s.refresh(ctx); err != nil {
			return nil, err
		}
	}
	return outcome.Result, failure
}

func (s *serviceRunner) build(r store.Record) error {
	return s.open(r, func(snapshot model.Snapshot) error {
		s.current = snapshot.State
		s.ticket.Load().Resize(int64(len(snapshot.State)))
		return nil
	})
}

// keepLoaded marks memory as current after a save, for as long as the lock is held.
func (s *serviceRunner) keepLoaded() {
	_ = s.writeLock.Do(s.ctx, func() error { // it fails only if the instance has ended
		if s.lock.token != 0 {
			s.becomeLoaded()
		}
		return nil
	})
}

func (s *serviceRunner) refusal(in *invocation, r store.Record, exists bool) error {
	ref, because := in.Request.Ref, ""
	if r.Reason != "" {
		because = ": " + r.Reason
	}
	switch {
	case !exists && !in.Operation.Creates:
		return perdure.Errorf(perdure.ErrNotFound, "%s does not exist, and %s does not create it", ref, in.Request.Operation)
	case exists && r.Status == perdure.Completed:
		return perdure.Errorf(perdure.ErrCompleted, "%s is completed (%s%s) and takes no calls; delete it to use its key again", ref, r.Condition, because)
	case exists && r.Status == perdure.Suspended:
		return perdure.Errorf(perdure.ErrSuspended, "%s is suspended (%s%s) and takes no calls; resume it first", ref, r.Condition, because)
	case s.settings().Held || exists && !s.inMemory():
		return cmp.Or(context.Cause(s.ctx), perdure.Errorf(perdure.ErrHeld, "%s is on hold and takes no calls; release it first", s.service.Name))
	}
	return nil
}

func (s *serviceRunner) changeFor(in *invocation, outcome model.Outcome, record store.Record, exists bool) change {
	c := change{Save: model.Save{Snapshot: &model.Snapshot{State: outcome.State}}, unlock: s.settings().Idle == 0, by: in.Request.Operation}
	if !exists {
		c.create, c.reuse = in.Request.Ref, in.Operation.Reuse
	}
	for name, value := range outcome.Properties {
		if _, had := record.Properties[name]; value == "" && had {
			c.DropProperties = append(c.DropProperties, name)
		}
		if value == "" {
			delete(outcome.Properties, name)
		}
	}
	c.SetProperties, c.Starts, c.Sends, c.Publishes = outcome.Properties, outcome.Starts, outcome.Sends, outcome.Publishes
	switch {
	case in.Operation.Completes || outcome.Completes:
		c.Standing = &store.Standing{Condition: perdure.Succeeded}
	case exists && record.Condition != perdure.Idle:
		c.Standing = &store.Standing{Condition: perdure.Idle}
	}
	if in.Request.Route != transport.Direct {
		c.Receipt = payload.Receipt(s.id, in.receiptKey(), outcome.Result, keepCallersKey)
		if in.Request.Attempt != transport.Keyed {
			c.Receipt.Keep = keepGeneratedKey
		}
	}
	return c
}

// afterPanic does what the option on_panic says.
func (s *serviceRunner) afterPanic(cause error) {
	standing := &store.Standing{Condition: perdure.OnError, Reason: perdure.CleanText(cause.Error()), ErrorCode: "panic"}
	action := s.settings().OnPanic
	if action == "terminate" {
		standing.Condition = perdure.Terminated
	}
	err := s.writeLock.Do(s.ctx, func() error {
		if action == "abandon" {
			return s.writeUnlock(s.ctx, wakeAsUsual)
		}
		return s.commit(s.ctx, store.Save{Standing: standing, Unlock: s.lock.token != 0}, wakeAsUsual)
	})
	if err != nil {
		s.log().Warn("on_panic could not be carried out", "action", action, "error", err)
	}
}
