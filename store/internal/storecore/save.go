package storecore

import (
	"bytes"
	"cmp"
	"maps"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

func saveOp(s store.Save, out *store.Result) *op {
	o := &op{
		id: s.ID, command: s.Command != nil || reusesKeys(&s), receipts: receiptKeys(s.ID, s.Receipt), err: cmp.Or(checkSave(&s), checkChange(&s), checkPast(&s)),
		parts: len(s.Starts) + len(s.Sends) + len(s.Publishes), size: BodySize(s.Body) + FeedAppend{Values: s.Feed}.Size(),
	}
	for i := range s.Starts {
		id := s.Starts[i].Ref.ID()
		o.others, o.receipts = append(o.others, id), append(o.receipts, receiptKeys(id, s.Starts[i].Receipt)...)
		o.size += BodySize(&s.Starts[i].Body)
	}
	for i := range s.Sends {
		o.others, o.receipts = append(o.others, s.Sends[i].To), append(o.receipts, sendKeys(&s.Sends[i])...)
		o.size += sendSize(&s.Sends[i])
	}
	for i := range s.Publishes {
		o.size += len(s.Publishes[i].Payload)
	}
	if s.Change != nil {
		o.size += len(s.Change.Data)
	}
	if s.Past != nil {
		o.size += len(s.Past.Data)
	}
	if s.Receipt != nil {
		o.size += len(s.Receipt.Result)
	}
	o.likely = s.Token != 0 && len(o.others) == 0
	o.run = func(w *work) error {
		r, err := w.fence(&s)
		if err != nil {
			return err
		}
		properties, err := w.maySave(r, &s, o.others)
		if err != nil {
			return err
		}
		w.save(r, &s, properties, o.others)
		*out = w.result(r)
		if r.Token == s.Token {
			out.Token = r.Token
		}
		return nil
	}
	return o
}

// fence gives the row if the saver has the right to write it.
func (w *work) fence(s *store.Save) (*Row, error) {
	r, err := w.lookup(s.ID)
	switch {
	case err != nil:
		return nil, err
	case s.Token != 0 && r == nil:
		return nil, perdure.Errorf(perdure.ErrLockLost, "the instance %s has been deleted; nothing was saved", s.ID)
	case s.Token != 0 && r.Token != s.Token:
		return nil, perdure.Errorf(perdure.ErrLockLost, "the lock on %s is no longer yours; nothing was saved, so load it again", r.Ref)
	case s.Token != 0:
		r.Mine = true
		return r, nil
	case r == nil:
		return nil, NotFound(s.ID)
	case r.Status == perdure.Completed:
		return nil, perdure.Errorf(perdure.ErrCompleted, "%s is completed (%s) and cannot be changed", r.Ref, r.Condition)
	case s.Revision == 0 && s.Body == nil && !r.Kind.Hosted():
		return r, nil
	case w.owned(r):
		return nil, w.lockedError(r)
	case s.Revision != r.Revision:
		return nil, perdure.Errorf(perdure.ErrConflict, "%s has changed since it was loaded; nothing was saved, so load it again", r.Ref)
	}
	return r, nil
}

// maySave makes the remaining checks, and gives the new properties if they change.
// startIDs begins with the ids of s.Starts.
func (w *work) maySave(r *Row, s *store.Save, startIDs []perdure.ID) (map[string]string, error) {
	if s.Command != nil && !holdsCommand(r, s.Command.Token) {
		return nil, store.ErrCommandLost
	}
	if c := s.Change; c != nil && c.After != 0 && c.After != r.Changes.Latest {
		return nil, store.ErrStaleChange
	}
	if err := cmp.Or(w.checkReceipt(r.ID, r.Ref, s.Receipt), w.maySealSave(r, s)); err != nil {
		return nil, err
	}
	if s.Standing != nil && s.Standing.Condition.Status() == perdure.Completed {
		if err := w.reachEnd(r, s.Consume); err != nil {
			return nil, err
		}
	}
	if err := w.mayDeliver(s, startIDs); err != nil {
		return nil, err
	}
	if len(s.SetProperties)+len(s.DropProperties) == 0 {
		return nil, nil
	}
	properties := make(map[string]string, len(r.Properties)+len(s.SetProperties))
	maps.Copy(properties, r.Properties)
	for _, name := range s.DropProperties {
		delete(properties, name)
	}
	maps.Copy(properties, s.SetProperties)
	if maps.Equal(properties, r.Properties) {
		return nil, nil
	}
	return properties, perdure.CheckProperties(properties)
}

func (w *work) mayDeliver(s *store.Save, startIDs []perdure.ID) error {
	if len(s.Starts)+len(s.Sends) == 0 {
		return nil
	}
	refuse := func(start bool, index int, err error) error {
		if perdure.CodeOf(err) == "" { // not a refusal, but a row out of reach
			return err
		}
		return &store.DeliveryError{Start: start, Index: index, Err: err}
	}
	starting := map[perdure.ID]bool{}
	for i := range s.Starts {
		err := w.mayCreate(startIDs[i], &s.Starts[i])
		if startIDs[i] == s.ID {
			err = perdure.Errorf(perdure.ErrExists, "%s exists already, and cannot take its own key", s.Starts[i].Ref)
		}
		if starting[startIDs[i]] {
			err = perdure.Errorf(perdure.ErrExists, "%s is started twice", s.Starts[i].Ref)
		}
		if err != nil {
			return refuse(true, i, err)
		}
		starting[startIDs[i]] = true
	}
	for i := range s.Sends {
		send := &s.Sends[i]
		if starting[send.To] || w.repeated(send) {
			continue
		}
		if send.To == s.ID && replaces(send, w.slots[s.ID].row) {
			return refuse(false, i, perdure.Errorf(perdure.ErrExists, "%s exists already, and cannot take its own key", send.Start.Ref))
		}
		if err := w.maySend(send); err != nil {
			return refuse(false, i, err)
		}
		starting[send.To] = true
	}
	return nil
}

func (w *work) save(r *Row, s *store.Save, properties map[string]string, startIDs []perdure.ID) {
	actor := cmp.Or(s.Actor, r.Machine)
	if s.Token == 0 && !w.owned(r) {
		w.evict(r) // an owner whose lock expired must not overwrite this save
	}
	if s.Body != nil {
		r.Revision, r.Takeovers = w.serial(), 0
		r.setBody(*s.Body, s.Change)
		w.keepPast(r, s.Past)
	}
	if properties != nil {
		r.Properties, r.PropertiesChanged = properties, true
	}
	if s.Body != nil || properties != nil {
		r.UpdatedAt = w.now()
		w.touch(r)
	}
	w.exchange(r, s, startIDs)
	for _, e := range s.History {
		e.Actor, e.Detail = cmp.Or(e.Actor, actor), clean(e.Detail)
		w.record(r, e)
	}

	var executed perdure.CommandType
	if s.Command != nil {
		executed = r.Command.Type
		r.CancelRequested = r.CancelRequested || executed == perdure.Cancel && r.Kind == perdure.KindFlow
		w.endCommand(r, executed.Done(), clean(s.Command.Detail))
	}
	if s.Standing != nil {
		w.stand(r, s, actor, executed)
	}
	switch {
	case s.Token != 0 && s.Unlock:
		release(r)
		w.touch(r)
		w.wake(r)
	case s.Token != 0:
		w.renew(r)
	}
}

// exchange does the part of a save that is about messages, other instances and receipts.
func (w *work) exchange(r *Row, s *store.Save, startIDs []perdure.ID) {
	if len(s.Consume) > 0 {
		w.dropMessages(r.ID, s.Consume...)
	}
	for i := range s.Starts {
		w.create(startIDs[i], &s.Starts[i])
	}
	for i := range s.Sends {
		if !w.repeated(&s.Sends[i]) {
			w.send(&s.Sends[i])
		}
	}
	for _, out := range s.Publishes {
		out.Payload, out.Trace, out.Lifecycle = bytes.Clone(out.Payload), clean(out.Trace), ""
		out.Headers = maps.Clone(out.Headers)
		w.publish(r, out)
	}
	w.keepReceipt(r.ID, s.Receipt)
	w.report(r, s)
}

func (w *work) stand(r *Row, save *store.Save, actor string, executed perdure.CommandType) {
	s := save.Standing
	r.Reason, r.ErrorCode, r.Step, r.Waiting = clean(s.Reason), cleanCode(s.ErrorCode), cleanCode(s.Step), clean(s.Waiting)
	w.timeStep(r, save)
	r.Version, r.NextTimer = cmp.Or(s.Version, r.Version), stampUp(s.NextTimer)
	leftLine := takeLine(r, s)
	if s.Runnable || s.Condition == perdure.Draining || r.LastMessage > s.Seen || leftLine {
		w.makeDue(r)
	} else {
		r.WakeAt = r.NextTimer
	}

	entry := perdure.HistoryEntry{Actor: actor, Detail: r.Reason, Step: r.Step}
	switch status := s.Condition.Status(); {
	case status == r.Status:
	case status == perdure.Completed && executed != perdure.Cancel && executed != perdure.Terminate:
		entry.Event, entry.Detail = perdure.EventCompleted, joinDetail(string(s.Condition), r.Reason)
	case status == perdure.Suspended && executed != perdure.Suspend:
		entry.Event = perdure.EventSuspended
	case status == perdure.Running && executed == "":
		entry.Event = perdure.EventResumed
	}
	if entry.Event != "" {
		w.record(r, entry)
	}
	w.move(r, s.Condition)
}

// cleanCode is clean for text that is indexed or filtered by, and so must be short.
func cleanCode(text string) string {
	text = clean(text)
	if len(text) <= perdure.MaxKey {
		return text
	}
	return string(bytes.ToValidUTF8([]byte(text[:perdure.MaxKey]), nil))
}

func joinDetail(first, second string) string {
	if first == "" || second == "" {
		return first + second
	}
	return first + "; " + second
}
