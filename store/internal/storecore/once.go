package storecore

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
)

// maxAnsweredArgument bounds the argument that a receipt repeats, since an action leaves one for each instance.
const maxAnsweredArgument = 1 << 10

// KeepReceipts implements store.Repeats.
func (s *Store) KeepReceipts(ctx context.Context, book perdure.ID, receipts []store.Receipt) []error {
	return many(ctx, s.writer, receipts,
		func(r store.Receipt, _ *error) *op { return keepReceiptOp(book, r) },
		func(err error) error { return err })
}

func keepReceiptOp(book perdure.ID, r store.Receipt) *op {
	return &op{id: book, receipts: receiptKeys(book, &r), size: len(r.Result), err: checkInBook(&r), run: func(w *work) error {
		if err := cmp.Or(w.mayEnter(book, &r), refusalOf(w.policy.ForBook(r.Result))); err != nil {
			return err
		}
		w.keepReceipt(book, &r)
		return nil
	}}
}

func checkInBook(r *store.Receipt) error {
	if r.Keep <= 0 {
		return invalid("a receipt that belongs to no instance needs a time to be kept")
	}
	return CheckReceipt(r)
}

// mayEnter reports whether a receipt is new to a book. A book has no row to lock, so two
// transactions can both find it new. The backend then fails one with ErrRaced or ErrBlocked.
func (w *work) mayEnter(book perdure.ID, r *store.Receipt) error {
	if _, err := w.lookup(book); err != nil {
		return err
	}
	if w.remembers(ReceiptKey{book, CallKey(r.Key)}) {
		return perdure.Errorf(perdure.ErrDuplicate, "this request has been made already")
	}
	return nil
}

// doOnce makes o leave a receipt if it succeeds, and do nothing if it has left one before.
func (o *op) doOnce(once store.Once) {
	receipt, run := o.receiptIn(once), o.run
	o.run = func(w *work) error {
		r, err := w.lookup(o.id)
		if err != nil {
			return err
		}
		if err := w.mayEnter(once.Book, &receipt); err != nil {
			return err
		}
		if r == nil {
			return run(w)
		}
		before := r.Command
		if err := run(w); err != nil {
			return err
		}
		answer := store.Answer{Request: once.Request, Ref: r.Ref}
		if r.Command != before {
			answer.Command = cmp.Or(r.Command, before).View(w.now())
		}
		if key, err := w.keyOf(r); key != nil || err != nil { // a repeat then needs no key
			answer.Command.Argument, answer.Command.LastMessage = nil, ""
		}
		if len(answer.Command.Argument) > maxAnsweredArgument {
			answer.Command.Argument = nil
		}
		receipt.Result, _ = json.Marshal(answer) // the argument was checked to be JSON
		w.keepReceipt(once.Book, &receipt)
		return nil
	}
}

// createOnce is doOnce for an op that creates its instance.
func (o *op) createOnce(once store.Once) {
	receipt, run := o.receiptIn(once), o.run
	o.run = func(w *work) error {
		if err := w.mayEnter(once.Book, &receipt); err != nil {
			return err
		}
		if err := run(w); err != nil {
			return err
		}
		w.keepReceipt(once.Book, &receipt)
		return nil
	}
}

// receiptIn gives the receipt that o is to leave, and has o read its place in the book.
func (o *op) receiptIn(once store.Once) store.Receipt {
	receipt := store.Receipt{Key: o.id.String(), Keep: once.Keep}
	o.others, o.receipts = append(o.others, once.Book), append(o.receipts, receiptKeys(once.Book, &receipt)...)
	o.err = cmp.Or(o.err, checkInBook(&receipt))
	return receipt
}
