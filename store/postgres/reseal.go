package postgres

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// rangeSize is how many instances one call of KeyUse or Reseal covers.
const rangeSize = 500

// A keyWalk goes through the values of one range of instances. The last range takes in the outbox.
//
// It reads without locks, and replaces a value only if its row has not been written since. So it
// holds an instance for one statement, and what crosses it wins, having been sealed by its own writer.
type keyWalk struct {
	db     *database
	policy payload.Policy
	// services and keys say which key writes each service that encrypts.
	services, keys []string
	after, last    perdure.ID
	store.Resealed
}

func (s *Store) walkKeys(ctx context.Context, after string) (*keyWalk, error) {
	w := &keyWalk{db: s.db, services: []string{}, keys: []string{}}
	if after != "" && w.after.UnmarshalText([]byte(after)) != nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "%.80q is not a cursor; pass the one that the call before gave", after)
	}
	found, err := s.db.Peek(ctx, storecore.Need{})
	if err != nil {
		return nil, err
	}
	w.policy = found.Policy
	for _, service := range w.policy.Services {
		if len(service.Keys) > 0 {
			w.services, w.keys = append(w.services, service.Site+":"+service.Service), append(w.keys, service.Keys[0])
		}
	}
	ends, err := collect(ctx, s.db, endOfRange, scanID, pgtype.UUID{Bytes: w.after, Valid: true}, rangeSize)
	if err != nil {
		return nil, err
	}
	w.last = ends[0]
	if w.last != uuid.Max {
		w.Next = w.last.String()
	}
	return w, nil
}

func (w *keyWalk) args(after perdure.ID, more ...any) []any {
	return append([]any{pgtype.UUID{Bytes: after, Valid: true}, pgID(w.last), w.services, w.keys}, more...)
}

// key gives the one with this id, or nil for "".
func (w *keyWalk) key(id string) (*payload.Key, error) {
	if id == "" {
		return nil, nil
	}
	return w.policy.OneOf("its service", id)
}

func (w *keyWalk) refuse(of *perdure.Instance, cause error) {
	name := of.ID.String()
	if of.Ref.Key != "" {
		name = of.Ref.String()
	}
	w.Refused, w.Cause = w.Refused+1, cmp.Or(w.Cause, fmt.Errorf("%s: %w", name, cause))
}

// KeyUse implements [store.Encrypter].
func (s *Store) KeyUse(ctx context.Context, after string) (page perdure.Page[store.KeyUse], _ error) {
	w, err := s.walkKeys(ctx, after)
	if err != nil {
		return page, err
	}
	page.Next = w.Next
	page.Items, err = collect(ctx, s.db, countKeys, func(row pgx.CollectableRow) (u store.KeyUse, err error) {
		err = row.Scan(&u.Service.Site, &u.Service.Service, &u.Key, &u.Instances, &u.Values, &u.Stale)
		return u, err
	}, w.args(w.after)...)
	for from := w.after; err == nil; {
		var bodies []*staleValue
		bodies, err = w.readBodies(ctx, from, []pgtype.TID{}, true)
		if len(bodies) == 0 {
			break
		}
		for _, v := range bodies {
			if key, err := storecore.BodyKey(w.policy, v.of.Ref, &v.whole); key != nil || err != nil {
				page.Items = append(page.Items, store.KeyUse{Service: v.of.Ref.ServiceName(), Instances: 1, Values: 1, Stale: 1})
			}
			from = v.of.ID
		}
	}
	if err != nil {
		return page, err
	}
	err = w.eachOutgoing(ctx, func(o store.Outgoing, wanted string) error {
		use := store.KeyUse{Service: o.Ref.ServiceName(), Key: payload.KeyOf(o.Payload), Values: 1}
		if use.Key != wanted {
			use.Stale = 1
		}
		page.Items = append(page.Items, use)
		return nil
	})
	return page, err
}

// Reseal implements [store.Encrypter]. Bodies come first, since the other values of Perdure's own flows follow theirs.
func (s *Store) Reseal(ctx context.Context, after string) (store.Resealed, error) {
	w, err := s.walkKeys(ctx, after)
	if err != nil {
		return store.Resealed{}, err
	}
	err = w.replaceAll(ctx, w.resealBody, w.writeBodies, func(ctx context.Context, from perdure.ID, except []pgtype.TID) ([]*staleValue, error) {
		return w.readBodies(ctx, from, except, false)
	})
	for _, c := range sealedColumns {
		if err == nil {
			err = w.resealColumn(ctx, c)
		}
	}
	if err == nil {
		err = w.eachOutgoing(ctx, func(o store.Outgoing, wanted string) error { return w.resealOutgoing(ctx, o, wanted) })
	}
	return w.Resealed, err
}

// A staleValue is a value or a body that may be under the wrong key.
type staleValue struct {
	place       pgtype.TID
	written     int64
	of          perdure.Instance
	has, wanted string
	data        []byte
	// body is as its row has it. whole is in the clear and folded, and is only for Perdure's own flows.
	body, whole store.Body
}

func (v *staleValue) targets(more ...any) []any {
	return append([]any{&v.place, &v.written, toID(&v.of.ID), &v.of.Ref.Site, &v.of.Ref.Service, &v.of.Ref.Key}, more...)
}

func places(values []*staleValue, more ...any) []any {
	return append([]any{
		column(values, func(v *staleValue) pgtype.TID { return v.place }),
		column(values, func(v *staleValue) int64 { return v.written }),
		column(values, func(v *staleValue) pgtype.UUID { return pgID(v.of.ID) }),
	}, more...)
}

// replaceAll reads, reseals and writes, until read gives nothing new. Reseal reports whether it changed the value.
func (w *keyWalk) replaceAll(ctx context.Context,
	reseal func(*staleValue) (bool, error),
	write func(context.Context, []*staleValue) ([]pgtype.TID, error),
	read func(ctx context.Context, after perdure.ID, except []pgtype.TID) ([]*staleValue, error),
) error {
	after, left := w.after, map[pgtype.TID]perdure.ID{}
	for {
		except := []pgtype.TID{}
		for place, id := range left {
			if storecore.CompareIDs(id, after) > 0 {
				except = append(except, place)
			}
		}
		values, err := read(ctx, after, except)
		if err != nil || len(values) == 0 {
			return err
		}
		var changed []*staleValue
		for n, v := range values {
			if n > 0 && v.of.ID != values[n-1].of.ID {
				after = values[n-1].of.ID // the last instance may have more
			}
			left[v.place] = v.of.ID
			if ok, err := reseal(v); err != nil {
				w.refuse(&v.of, err)
			} else if ok {
				changed = append(changed, v)
			}
		}
		if len(changed) == 0 {
			continue
		}
		written, err := write(ctx, changed)
		if err != nil {
			return err
		}
		for _, place := range written {
			delete(left, place) // another row may take it
		}
		w.Done, w.Busy = w.Done+int64(len(written)), w.Busy+int64(len(changed)-len(written))
	}
}

func (w *keyWalk) resealColumn(ctx context.Context, c sealedColumn) error {
	read := func(ctx context.Context, after perdure.ID, except []pgtype.TID) ([]*staleValue, error) {
		return collect(ctx, w.db, c.stale(), func(row pgx.CollectableRow) (*staleValue, error) {
			v := &staleValue{}
			return v, row.Scan(v.targets(&v.of.Properties, &v.wanted, &v.data)...)
		}, w.args(after, except)...)
	}
	reseal := func(v *staleValue) (bool, error) {
		if c.isText() {
			v.data = payload.FromText(string(v.data))
		}
		key, keyErr := w.key(v.wanted)
		plain, err := w.policy.Keys.Open(&v.of, c.kind, v.data)
		changes := key != nil || payload.IsSealed(v.data) // text can look sealed and not be
		v.data = key.Seal(v.of.ID, c.kind, plain)
		if c.isText() {
			v.data = []byte(payload.AsText(v.data))
		}
		return changes, cmp.Or(keyErr, err)
	}
	return w.replaceAll(ctx, reseal, func(ctx context.Context, values []*staleValue) ([]pgtype.TID, error) {
		return collect(ctx, w.db, c.replace(), pgx.RowTo[pgtype.TID], places(values, column(values, func(v *staleValue) []byte { return v.data }))...)
	}, read)
}

func (w *keyWalk) readBodies(ctx context.Context, after perdure.ID, except []pgtype.TID, onlyOwn bool) ([]*staleValue, error) {
	return collect(ctx, w.db, staleBodies, func(row pgx.CollectableRow) (*staleValue, error) {
		v, r := &staleValue{}, &storecore.Row{}
		err := row.Scan(slices.Concat(v.targets(&v.has, &v.wanted), bodyTargets(r))...)
		v.body = r.Body
		if v.of.Ref.Site == perdure.SystemSite {
			v.whole, _, _ = w.policy.Keys.Whole(&v.of, r.Body, r.Log) // resealBody meets a missing key too
		}
		return v, err
	}, w.args(after, except, onlyOwn)...)
}

func (w *keyWalk) resealBody(v *staleValue) (bool, error) {
	body, err := w.policy.Keys.OpenBody(&v.of, v.body)
	if err != nil {
		return false, err
	}
	key, err := w.key(v.wanted)
	if v.of.Ref.Site == perdure.SystemSite {
		key, err = storecore.BodyKey(w.policy, v.of.Ref, &v.whole)
	}
	if err == nil && key != nil && !slices.Contains(w.keys, key.ID()) { // it holds only an older one
		_, err = w.key(w.keys[0])
	}
	v.body, v.wanted = key.SealBody(v.of.ID, body), key.ID()
	return v.wanted != v.has, err
}

func (w *keyWalk) writeBodies(ctx context.Context, values []*staleValue) ([]pgtype.TID, error) {
	return collect(ctx, w.db, replaceBodies, pgx.RowTo[pgtype.TID], places(values,
		column(values, func(v *staleValue) string { return v.wanted }),
		column(values, func(v *staleValue) string { return string(v.body.State.Format) }),
		column(values, func(v *staleValue) string { return string(v.body.State.Encoding) }),
		column(values, func(v *staleValue) string { return v.body.State.Text }),
		column(values, func(v *staleValue) []byte { return v.body.State.Binary }),
		column(values, func(v *staleValue) []byte { return v.body.Progress }),
		column(values, func(v *staleValue) []byte { return v.body.Values }),
		column(values, func(v *staleValue) []byte { return v.body.Result }),
	)...)
}

// eachOutgoing visits, in the last range, the outbox's messages that are encrypted or should be.
func (w *keyWalk) eachOutgoing(ctx context.Context, visit func(o store.Outgoing, wanted string) error) error {
	for after := int64(0); w.Next == ""; {
		some, err := collect(ctx, w.db, listOutgoing, func(row pgx.CollectableRow) (o store.Outgoing, err error) {
			var ref string
			var envelope []byte
			if err := row.Scan(&o.Seq, &ref, &o.Subject, &envelope, &o.Payload); err != nil {
				return o, err
			}
			o.Ref, err = perdure.ParseRef(ref)
			return o, cmp.Or(err, openEnvelope(envelope, &o))
		}, after)
		if err != nil || len(some) == 0 {
			return err
		}
		for _, o := range some {
			wanted := ""
			if n := slices.Index(w.services, o.Ref.Site+":"+o.Ref.Service); n >= 0 {
				wanted = w.keys[n]
			}
			if wanted != "" || payload.IsSealed(o.Payload) {
				err = cmp.Or(err, visit(o, wanted))
			}
			after = o.Seq
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *keyWalk) resealOutgoing(ctx context.Context, o store.Outgoing, wanted string) error {
	if payload.KeyOf(o.Payload) == wanted {
		return nil
	}
	of := &perdure.Instance{ID: o.Ref.ID(), Ref: o.Ref}
	key, keyErr := w.key(wanted)
	plain, err := w.policy.Keys.Open(of, payload.KindOutgoing, o.Payload)
	if err := cmp.Or(keyErr, err); err != nil {
		w.refuse(of, err)
		return nil
	}
	o.Payload = key.Seal(of.ID, payload.KindOutgoing, plain)
	n, err := w.db.exec(ctx, replaceOutgoing, o.Seq, plainSubject(o), envelopeOf(o), o.Payload)
	w.Done += n
	return err
}
