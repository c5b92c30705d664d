package storecore

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/lifecycle"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/store"
)

func enqueueOp(q store.Request, out *store.Enqueued) *op {
	return &op{id: q.InstanceID, command: true, logged: q.Retries != perdure.ID{}, size: len(q.Argument), err: checkRequest(&q), run: func(w *work) error {
		r, err := w.row(q.InstanceID)
		if err != nil {
			return err
		}
		if err := cmp.Or(w.admits(r, &q), checkRetry(r, &q)); err != nil {
			return err
		}
		if err := w.maySeal(r); err != nil && len(q.Argument) > 0 {
			return err
		}
		if r.Command != nil {
			if present := r.Command.View(w.now()); !commands.Overwrites(q.Type, present) || q.ID != (perdure.ID{}) {
				return &perdure.BusyError{Command: present}
			}
			w.endCommand(r, perdure.EventOverwritten, by(fmt.Sprintf("%s overwritten by %s", r.Command.Type, q.Type), " from ", q.Actor))
		}
		if r.LoggedCode != "" {
			r.LoggedCode, w.slots[r.ID].deadLetter = "", nil
			w.touch(r)
		}
		w.noteRetry(r, &q)
		r.Command = &Command{Position: w.serial(), Command: perdure.Command{
			ID: newID(), FirstID: q.FirstID, InstanceID: r.ID, Ref: r.Ref, Type: q.Type, Argument: nilIfEmpty(q.Argument),
			Reason: q.Reason, Actor: q.Actor, Trace: clean(q.Trace), EnqueuedAt: w.now(), Until: w.now(),
		}}
		if q.ID != (perdure.ID{}) {
			r.Command.ID = q.ID
		} else if q.Type.Custom() {
			w.signpost(r.Command)
		}
		w.auditCommand(r, &q)
		out.Command = r.Command.View(w.now())
		return nil
	}}
}

func by(what, preposition, actor string) string {
	if actor == "" {
		return what
	}
	return what + preposition + actor
}

func withdrawOp(id perdure.ID, actor string, out *store.Enqueued) *op {
	return &op{id: id, command: true, err: checkActor(actor), run: func(w *work) error {
		r, err := w.row(id)
		if err != nil {
			return err
		}
		if r.Command == nil {
			return perdure.Errorf(perdure.ErrNotFound, "%s has no command in the queue", r.Ref)
		}
		command := r.Command.View(w.now())
		if command.State == perdure.CommandLocked {
			return &perdure.BusyError{Command: command}
		}
		w.audit(r, perdure.AuditEntry{Actor: actor, Action: "withdraw", Detail: "the " + string(command.Type) + " of " + command.Actor})
		w.endCommand(r, perdure.EventWithdrawn, by(string(command.Type)+" withdrawn", " by ", actor))
		out.Command = command
		return nil
	}}
}

func dequeueOp(id perdure.ID, d *store.Dequeue, out *store.Attempt) *op {
	return &op{id: id, command: true, impatient: true, run: func(w *work) error {
		r, err := w.lookup(id)
		if err != nil {
			return err
		}
		if r == nil || r.Command == nil {
			*out = store.Attempt{Verdict: store.Absent, Command: perdure.Command{InstanceID: id}, Now: w.now()}
			return nil
		}
		c := r.Command
		verdict, err := w.take(r, d)
		if err != nil {
			return err
		}
		*out = store.Attempt{Verdict: verdict, Command: c.View(w.now()), Now: w.now(), Effects: w.effects}
		if verdict == store.Taken {
			out.Token, out.Instance = c.Token, w.view(r).Instance
		}
		return nil
	}}
}

// take does to a command whatever a Dequeue can do to it now.
func (w *work) take(r *Row, d *store.Dequeue) (store.Verdict, error) {
	c, owned := r.Command, w.owned(r)
	if c.Until.After(w.now()) {
		return store.Waiting, nil
	}
	if Passes(d, r, owned, w.service(r).Held) || w.mayCarryOut(r) != nil {
		return store.Passed, nil
	}
	refusal := commands.Allows(r.Instance, c.Type)
	atRest := r.Kind.Hosted() && !owned && !c.Type.Repairs() || c.Type == perdure.Suspend && w.onlyWaits(r)
	if refusal == nil && atRest && r.After(c.Type).Status() == perdure.Completed {
		if err := w.reachEnd(r, nil); err != nil {
			return "", err
		}
	}

	last := c.View(w.now())
	c.LastCode, c.LastMessage, c.Token = last.LastCode, last.LastMessage, 0
	if c.Attempts >= d.Attempts {
		w.deadLetter(r, c.Until)
		return store.DeadLettered, nil
	}
	c.Attempts++
	c.Machine = clean(d.Worker.Machine)
	switch {
	case refusal != nil:
		c.LastCode, c.LastMessage = perdure.CodeOf(refusal), refusal.Error()
		w.deadLetter(r, w.now())
		return store.DeadLettered, nil
	case atRest:
		w.execute(r)
		return store.Applied, nil
	}
	c.Token, c.Worker, c.Until = store.Token(w.serial()), d.Worker.ID, stampUp(w.now().Add(d.Lock))
	w.slots[r.ID].commandChanged = true
	return store.Taken, nil
}

// onlyWaits reports whether a flow that a host has in memory has no step at work, and cannot begin one
// before its row has changed. To take its lock then loses nothing, and saves asking the host.
// The margin is for a host whose idea of the time is a little ahead.
func (w *work) onlyWaits(r *Row) bool {
	return r.Kind == perdure.KindFlow && r.Leased && r.Condition == perdure.Idle && r.Line.Name == "" &&
		(r.WakeAt.IsZero() || r.WakeAt.After(w.now().Add(time.Second)))
}

// Passes reports whether d leaves a due command for later, or for another worker.
func Passes(d *store.Dequeue, r *Row, owned, held bool) bool {
	switch {
	case !r.Kind.Hosted():
		return held
	case !d.Alone:
		return false
	case owned:
		return r.Owner != d.Worker.ID
	}
	return r.Command.Type.Repairs() && (len(d.Versions) == 0 || r.Version != 0 && !slices.Contains(d.Versions, r.Version))
}

// execute gives a command its effect on an instance that no host is running, and removes it.
func (w *work) execute(r *Row) {
	c := r.Command
	w.endCommand(r, c.Type.Done(), "")
	if r.Kind.Hosted() {
		w.evict(r)
	}
	if !w.owned(r) {
		r.Machine = c.Machine
	}
	to := lifecycle.Commanded(r.Record, store.Standing{}, c.Type, c.Reason, false)
	if to == nil {
		return
	}
	r.Reason, r.ErrorCode, r.Revision = to.Reason, to.ErrorCode, w.serial()
	w.move(r, to.Condition)
	if r.Status == perdure.Running {
		w.makeDue(r)
		w.wake(r)
	}
}

// endCommand removes the command, and writes the one history entry that it leaves.
func (w *work) endCommand(r *Row, event perdure.Event, how string) {
	c := r.Command
	r.Command = nil
	w.auditEnd(r, c, event, how)
	w.record(r, perdure.HistoryEntry{
		Event: event, Actor: c.Actor, Detail: joinDetail(c.Reason, how),
		CommandID: c.ID, CommandType: c.Type, RequestedAt: c.EnqueuedAt,
	})
}

func (w *work) deadLetter(r *Row, lastAttempt time.Time) {
	c := r.Command
	entry := &perdure.DeadLetter{
		InstanceID: r.ID, Ref: r.Ref, CommandID: c.ID, FirstCommandID: c.FirstID, CommandType: c.Type, Argument: bytes.Clone(c.Argument),
		Reason: c.Reason, Actor: c.Actor, Code: c.LastCode, Message: c.LastMessage,
		Attempts: c.Attempts, LastAttemptAt: lastAttempt, Machine: c.Machine,
	}
	w.endCommand(r, perdure.EventDeadLettered, fmt.Sprintf("%s failed on attempt %d: %s: %s", c.Type, c.Attempts, c.LastCode, c.LastMessage))
	r.LoggedCode, r.LoggedCommand, w.slots[r.ID].deadLetter = entry.Code, c.ID, entry
	if !w.owned(r) {
		r.Machine = c.Machine
	}
	if w.wantsEvents(r) {
		brief := *entry
		brief.Argument = nil // it can be far larger than a NATS message
		if key, err := w.keyOf(r); len(entry.Argument) > 0 && (key != nil || err != nil) {
			brief.Message = "" // it may quote the argument
		}
		payload, _ := json.Marshal(brief)
		w.publish(r, store.Outgoing{Lifecycle: string(perdure.EventDeadLettered), Payload: payload, Trace: c.Trace})
	}
}

func holdsCommand(r *Row, token store.Token) bool {
	return r != nil && r.Command != nil && token != 0 && r.Command.Token == token
}

func settleOp(report store.Report, out *store.Settled) *op {
	return &op{id: report.InstanceID, command: true, size: resultSize(report.Receipt), err: checkReport(&report), run: func(w *work) error {
		r, err := w.lookup(report.InstanceID)
		if err != nil {
			return err
		}
		if !holdsCommand(r, report.Token) {
			return store.ErrCommandLost
		}
		if report.Outcome == store.Success {
			if err := w.reachEnd(r, nil); err != nil {
				return err
			}
		}
		c := r.Command
		verdict := w.settle(r, &report)
		*out = store.Settled{Verdict: verdict, Command: c.View(w.now()), Effects: w.effects}
		return nil
	}}
}

func (w *work) settle(r *Row, report *store.Report) store.Verdict {
	c := r.Command
	c.Token, c.Worker = 0, perdure.ID{}
	switch report.Outcome {
	case store.Success:
		if c.Type.Custom() {
			w.executeCustom(r, report.Receipt)
		} else {
			w.execute(r)
		}
		return store.Applied
	case store.Untried:
		c.Attempts--
	default:
		c.LastCode, c.LastMessage = cmp.Or(cleanCode(report.Code), "failed"), clean(report.Message)
		if report.Outcome == store.Refusal || c.Attempts >= cmp.Or(report.Attempts, store.DefaultAttempts) {
			w.deadLetter(r, w.now())
			return store.DeadLettered
		}
	}
	c.Until = stampUp(w.now().Add(max(report.Backoff, 0)))
	w.slots[r.ID].commandChanged = true
	return store.Waiting
}
