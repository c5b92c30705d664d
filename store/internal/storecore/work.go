package storecore

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// op is one write. Its run may be called again, on fresh rows, until it commits.
// It must make every check, and reach every row, before it changes any.
type op struct {
	id       perdure.ID
	others   []perdure.ID
	receipts []ReceiptKey
	// body, command and logged say what it reads of its own instance, besides the row.
	body, command, logged bool
	// parts counts its sends, starts and publishes, and size the bytes that it writes.
	parts, size int
	// impatient gives up soon on a row that another transaction holds.
	impatient bool
	// likely is set if it nearly always finds what this process expects: see [Need.Likely].
	likely bool
	run    func(*work) error
	// by is what its caller has said for the audit log, or nil.
	by *store.Audit

	err error
	// blocks is set once its write had to wait for another transaction. It then stays out of groups.
	blocks bool
}

// serialsPerPart bounds what one instance takes in one op: a token, two
// revisions, a message, a word to its parent, a successor, a flow that stops its children, and lifecycle events.
const serialsPerPart = 12

// errUnread is from an op that has learned of a row that was not read.
var errUnread = errors.New("row not read")

// work is the rows of one transaction, and what its ops have done to them.
type work struct {
	found Found
	// policy is that of the first read, so that what an op was allowed can also be sealed.
	policy   payload.Policy
	slots    map[perdure.ID]*slot
	order    []*slot
	receipts map[ReceiptKey]time.Time
	drawn    int
	unread   []perdure.ID
	// unreadMail has the slots whose mailQuery is yet to be read.
	unreadMail []*slot
	changes    Changes
	// effects are those of the op that is running.
	effects store.Effects
	// by is that op's, and audited says that it has made its entry.
	by      *store.Audit
	audited bool
	// restoring is set for an import, which has no effects.
	restoring bool
	// fault keeps the changes from being written.
	fault error
}

// slot is one id's place in a work. Its row is nil if there is no such instance.
type slot struct {
	row                        *Row
	blocked, inserted, changed bool
	// command is the one that was read.
	command                         *Command
	commandChanged                  bool
	hadDeadLetter, deleted, retired bool
	deadLetter                      *perdure.DeadLetter
	// actor is that of the latest history entry in this work, whom a lifecycle event names.
	actor string
	// pasts counts the past states that it has gained in this work.
	pasts int
	// renamedFrom is the ref that it had, if its key is used again in this work.
	renamedFrom perdure.Ref
	// These are for an instance that is retired. Mail answers mailQuery.
	mailQuery  MailQuery
	mail       *Mail
	succession *Succession
}

func needOf(ops []*op, extra []perdure.ID, wait bool) Need {
	need := Need{IDs: append(make([]perdure.ID, 0, len(ops)+len(extra)), extra...), Wait: wait, Likely: !wait}
	serials := 0
	for _, o := range ops {
		need.IDs = append(append(need.IDs, o.id), o.others...)
		need.Receipts = append(need.Receipts, o.receipts...)
		need.Commands = need.Commands || o.command
		need.Logged = need.Logged || o.logged
		need.Likely = need.Likely && o.likely && !o.body && !o.command && !o.logged
		if o.body {
			need.Bodies = append(need.Bodies, o.id)
		}
		serials += serialsPerPart * (1 + o.parts)
	}
	slices.SortFunc(need.IDs, CompareIDs)
	need.IDs = slices.Compact(need.IDs)
	need.Blocks = (serials + SerialBlock - 1) / SerialBlock
	return need
}

// CompareIDs orders ids as PostgreSQL does.
func CompareIDs(a, b perdure.ID) int { return bytes.Compare(a[:], b[:]) }

// runOps runs ops on what was found for need, and sets the error of each.
func runOps(ops []*op, need Need, found Found, more Reader) (*Changes, error) {
	w := newWork(need, found)
	for len(ops) > 0 {
		var again []*op
		for _, o := range ops {
			w.effects, w.by, w.audited = store.Effects{}, o.by, false
			o.err = o.run(w)
			if o.err != nil && found.Guessed {
				return nil, ErrDoubtful
			}
			if errors.Is(o.err, errUnread) {
				again = append(again, o)
			}
		}
		ops = again
		if len(ops) == 0 {
			break
		}
		next := needOf(ops, w.unread, need.Wait)
		next.IDs = slices.DeleteFunc(next.IDs, func(id perdure.ID) bool { return w.slots[id] != nil })
		next.Bodies, next.Receipts, w.unread = nil, nil, nil
		next.Mail = w.mailQueries()
		found, err := more(next)
		if err != nil {
			return nil, err
		}
		w.add(next, found)
	}
	return w.finish()
}

func newWork(need Need, found Found) *work {
	w := &work{slots: make(map[perdure.ID]*slot, len(need.IDs)), order: make([]*slot, 0, len(need.IDs)), receipts: found.Receipts}
	w.changes.History = make([]Entry, 0, len(need.IDs))
	w.policy = found.Policy
	w.add(need, found)
	return w
}

// add takes in more rows. It drops the serials drawn before their locks were held.
func (w *work) add(need Need, found Found) {
	w.found, w.drawn = found, 0
	slots := make([]slot, len(need.IDs))
	for i, id := range need.IDs {
		w.slots[id] = &slots[i]
		w.order = append(w.order, &slots[i])
	}
	for _, r := range found.Rows {
		if kind := w.service(r).Kind; kind != "" {
			r.Kind = kind
		}
		r.adoptStep()
		w.openCommand(r)
		*w.slots[r.ID] = slot{row: r, command: r.Command, hadDeadLetter: r.LoggedCode != ""}
	}
	for id, mail := range found.Mail {
		w.slots[id].mail = mail
	}
	for _, id := range found.Blocked {
		w.slots[id].blocked = true
	}
}

// lookup gives a row, or nil if there is no such instance.
func (w *work) lookup(id perdure.ID) (*Row, error) {
	s := w.slots[id]
	switch {
	case s == nil:
		w.unread = append(w.unread, id)
		return nil, errUnread
	case s.blocked:
		return nil, ErrBlocked
	case s.deleted || s.retired:
		// Deletes are written last, so what follows one belongs in the next commit.
		return nil, ErrRaced
	}
	return s.row, nil
}

// row is lookup for an instance that must exist.
func (w *work) row(id perdure.ID) (*Row, error) {
	r, err := w.lookup(id)
	if err == nil && r == nil {
		err = NotFound(id)
	}
	return r, err
}

// NotFound is the error for an instance that does not exist.
func NotFound(id perdure.ID) error {
	return perdure.Errorf(perdure.ErrNotFound, "there is no instance with the id %s", id)
}

func (w *work) now() time.Time { return w.found.Now }

func (w *work) serial() int64 {
	n := w.found.Blocks[w.drawn/SerialBlock] + int64(w.drawn%SerialBlock)
	w.drawn++
	return n
}

func (w *work) service(r *Row) perdure.Service {
	name := r.Ref.ServiceName()
	if s, ok := w.found.Services[name]; ok {
		return s
	}
	return perdure.Service{ServiceName: name}
}

func (w *work) owned(r *Row) bool { return r.Owned(w.now(), w.found.Leases[r.Owner]) }

func (w *work) view(r *Row) store.Record { return r.View(w.now(), w.found.Leases[r.Owner]) }

func (w *work) result(r *Row) store.Result {
	return store.Result{Record: w.view(r), Service: w.service(r), Now: w.now(), Effects: w.effects}
}

func (w *work) touch(r *Row) { w.slots[r.ID].changed = true }

// finish gathers the changes in their stored form, once every op has run.
func (w *work) finish() (*Changes, error) {
	c := &w.changes
	for _, s := range w.order {
		r := s.row
		switch {
		case r == nil:
			continue
		case s.deleted:
			c.Deleted = append(c.Deleted, r.ID)
			continue
		case s.succession != nil:
			c.Successions = append(c.Successions, *s.succession)
			continue
		case s.retired:
			c.Retired = append(c.Retired, r.ID)
			continue
		case s.inserted:
			c.Inserted = append(c.Inserted, r)
		case s.renamedFrom != perdure.Ref{}: // its Rename updates it
		case s.changed:
			c.Updated = append(c.Updated, r)
		}
		if r.Kind == perdure.KindExternal || r.Kind == perdure.KindService {
			r.WakeAt = time.Time{}
		}
		if s.command != nil && r.Command != s.command {
			c.DropCommands = append(c.DropCommands, s.command)
		}
		if r.Command != nil && r.Command != s.command {
			c.NewCommands = append(c.NewCommands, r.Command)
		} else if r.Command != nil && s.commandChanged {
			c.TriedCommands = append(c.TriedCommands, r.Command)
		}
		if s.deadLetter != nil {
			c.DeadLetters = append(c.DeadLetters, s.deadLetter)
		} else if r.LoggedCode == "" && s.hadDeadLetter {
			c.DropDeadLetters = append(c.DropDeadLetters, r.ID)
		}
	}
	return c, cmp.Or(w.fault, w.seal(c))
}
