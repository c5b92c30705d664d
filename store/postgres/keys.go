package postgres

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/unconfirmed"
	"github.com/perdure-dev/perdure/store"
)

// KeyIDs implements [store.Encrypter].
func (s *Store) KeyIDs() ([]string, error) { return s.db.keyring.Keys().IDs() }

func (d *database) policy(services *serviceCache) payload.Policy {
	p := payload.Policy{Keys: d.keyring.Keys(), Services: services.encrypting}
	for _, name := range d.encrypt {
		if s := services.byName[name.Canonical()]; s.Setting(perdure.OptionEncrypt).Source == perdure.FromDefault {
			s.ServiceName = name.Canonical()
			if len(s.Keys) == 0 {
				s.Keys, _ = p.Keys.IDs() // a write tells why there are none
			}
			p.Services = append(slices.Clip(p.Services), s)
		}
	}
	return p
}

// An opener puts the values of one instance in the clear. Use it after the query that read them, since it may make another.
type opener struct {
	ctx   context.Context //nolint:containedctx // it lasts for one call
	store *Store
	of    perdure.Instance
	// err is the first that it met.
	err error
}

func (s *Store) opener(ctx context.Context, id perdure.ID) *opener {
	return &opener{ctx: ctx, store: s, of: perdure.Instance{ID: id}}
}

// holder reads the instance if the value was sealed for another, since its name then has to show its right to it.
func (o *opener) holder(data []byte) *perdure.Instance {
	if payload.IsSealed(data) && payload.SealedFor(data) != o.of.ID && o.of.Ref == (perdure.Ref{}) && o.err == nil {
		r, err := o.store.Load(unconfirmed.Allow(o.ctx), store.Load{ID: o.of.ID, SkipBody: true})
		if !errors.Is(err, perdure.ErrNotFound) {
			o.err = err
		}
		o.of.Ref, o.of.Properties = r.Ref, r.Properties
	}
	return &o.of
}

func (o *opener) value(kind payload.Kind, data []byte) []byte {
	plain, err := o.store.db.keyring.Keys().Open(o.holder(data), kind, data)
	o.err = cmp.Or(o.err, err)
	return plain
}

// text says why in place of text that it cannot open.
func (o *opener) text(text string) string {
	if !strings.HasPrefix(text, payload.SealedTextMark) {
		return text
	}
	return o.store.db.keyring.Keys().OpenText(o.holder(payload.FromText(text)), text)
}

// opened gives all of a list or none of it.
func opened[T any](all []T, err error) ([]T, error) {
	if err != nil {
		return nil, err
	}
	return all, nil
}

func (d *database) openDeadLetter(e perdure.DeadLetter) perdure.DeadLetter {
	keys, of := d.keyring.Keys(), &perdure.Instance{ID: e.InstanceID, Ref: e.Ref}
	e.Argument, e.Message = keys.OpenArgument(of, e.Argument), keys.OpenText(of, e.Message)
	return e
}

// openOutgoing leaves the messages that it cannot open in the outbox, for a worker that can, and notes why.
func (s *Store) openOutgoing(ctx context.Context, taken []store.Outgoing) []store.Outgoing {
	causes := map[int64]string{}
	for i := range taken {
		if o := &taken[i]; payload.IsSealed(o.Payload) {
			var err error
			o.Payload, err = s.db.keyring.Keys().Open(&perdure.Instance{ID: o.Ref.ID()}, payload.KindOutgoing, o.Payload)
			if err != nil {
				causes[o.Seq] = err.Error()
			}
		}
	}
	if len(causes) > 0 {
		_ = s.NoteUnpublished(ctx, causes) // the next try notes it again
	}
	return slices.DeleteFunc(taken, func(o store.Outgoing) bool { return causes[o.Seq] != "" })
}

const findOlderServers statement = `select description ->> 'machine' from @workers where not reads_changes and expires_at > now()
	and (description::jsonb -> 'serves')@>jsonb_build_array(jsonb_build_object('site', $1::text, 'service', $2::text))`

// queueOlderWorkers finds the machines on which a release that cannot encrypt serves a service.
func (d *database) queueOlderWorkers(batch *pgx.Batch, name perdure.ServiceName) *[]string {
	machines := new([]string)
	batch.Queue(d.sql(findOlderServers), name.Site, name.Service).Query(func(rows pgx.Rows) (err error) {
		*machines, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err
	})
	return machines
}

// guardEncryption adds to a change of a service what must hold if it turns encryption on.
func (d *database) guardEncryption(change func(*perdure.Service) error, olderWorkers []string) func(*perdure.Service) error {
	return func(s *perdure.Service) error {
		name, before := s.ServiceName, s.Encrypts()
		if err := change(s); err != nil || before || !s.Encrypts() {
			return err
		}
		own, failure := d.keyring.Keys().IDs()
		if len(s.Keys) == 0 {
			s.Keys = own
		}
		switch {
		case name.Site == perdure.SystemSite:
			return perdure.Errorf(perdure.ErrInvalid, "%s takes no option encrypt: each of its instances is encrypted if the service that it is for is", name)
		case len(olderWorkers) > 0:
			return perdure.Errorf(perdure.ErrConflict, "%s cannot encrypt while the worker on %s serves it, whose release cannot; upgrade that first", name, olderWorkers[0])
		case len(s.Keys) == 0 && failure != nil:
			return perdure.Errorf(perdure.ErrNoKey, "%s cannot encrypt, since there is no key: %w", name, failure)
		case len(s.Keys) == 0:
			return perdure.Errorf(perdure.ErrNoKey, "%s cannot encrypt, since there is no key; give its workers [encryption] keys", name)
		}
		return nil
	}
}
