package postgres

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/unconfirmed"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

const (
	instanceColumns = `i.id, i.parent, i.owner, i.created_at, i.updated_at, i.revision, i.entries, i.last_message,
		i.lock_token, i.lock_term, i.lock_expires_at, i.wake_at, i.next_timer, i.version, i.takeovers, i.lock_leased,
		i.cancel_requested, i.site, i.service, i.key, i.kind, i.condition, i.reason, i.error_code, i.logged_code,
		i.tenant, i.priority, i.line, i.line_since, i.called, i.key_id, i.timed_step, i.step_since,
		i.step, i.waiting, i.machine, i.notify, i.trace, nullif(i.properties, '{}') as properties, ` + markColumn
	bodyColumns    = `i.state_format, i.state_encoding, coalesce(i.state_text, '') as state_text, i.state_binary, i.progress, i.participant_data, i.result`
	commandColumns = `c.instance_id, c.id, ` + commandWorker + ` as worker, c.position, ` + commandToken + ` as token,
		c.enqueued_at, ` + commandDue + ` as due_at, c.attempts,
		c.type, c.reason, c.actor, c.machine, c.last_code, c.last_message, c.trace, c.argument, c.first_id, c.bulk, c.authenticated`

	lockOne = `(select ` + instanceColumns + `, i.ctid from @instances i where i.id = u.id for no key update`

	// lockOrSkip locks the rows that are free. One that exists but is held
	// elsewhere comes back with nulls, and its id at the end.
	lockOrSkip statement = `select r.*, u.id from unnest($1::uuid[]) u (id)` + orSkip
	lockLone   statement = `select r.*, u.id from (select $1::uuid) u (id)` + orSkip
	orSkip               = ` left join lateral ` + lockOne + ` skip locked) r on true
		where r.id is not null or (select true from @instances i where i.id = u.id)`
	// lockOrWait locks in the order given.
	lockOrWait statement = `select r.*, u.id from unnest($1::uuid[]) u (id) cross join lateral ` + lockOne + `) r`

	// peekInstance reads an instance and its body at one moment.
	peekInstance statement = `select ` + instanceColumns + `, i.ctid, i.xmin from @instances i where i.id = $1`
	peekWhole    statement = `select ` + instanceColumns + `, ` + bodyColumns + `, ` + logColumn + `, i.ctid, i.xmin from @instances i where i.id = $1`

	// This, readCommands and readBodies follow the lock, each with a new snapshot, so they see all that the row's last holder wrote.
	readReceipts statement = `select u.id, u.key, r.expires_at from unnest($1::uuid[], $2::text[]) u (id, key)
		cross join lateral (select expires_at from @receipts where instance_id = u.id and key = u.key limit 1) r`

	// readMoment gives the time, the revisions of the services, and the leases. It has no
	// aggregate, since setting one up costs the server more than all the rest.
	readMoment statement = `select clock_timestamp(), now(), pg_postmaster_start_time(), array(select revision from @services),
		array(select uuid_send(id) || timestamptz_send(expires_at) from @workers), `
	drawTwo    = readMoment + `array[nextval(' @serials'), nextval(' @serials')]`
	drawBlocks = readMoment + `array(select nextval(' @serials') from generate_series(1, $1::int))`
)

var readBodies = `select i.id, ` + bodyColumns + `, ` + logColumn + `, ` + allowLargeBodies + ` from @instances i where i.id = any ($1)`

var readCommands = `select ` + commandColumns + `, c.ctid, ` + allowLargeArguments + ` from @commands c where c.instance_id = any ($1)`

// sender is a connection or a transaction.
type sender interface {
	SendBatch(context.Context, *pgx.Batch) pgx.BatchResults
}

// Peek implements storecore.Backend.
func (d *database) Peek(ctx context.Context, need storecore.Need) (found storecore.Found, err error) {
	err = d.with(ctx, func(conn *pgx.Conn) error {
		var p primary
		batch := &pgx.Batch{}
		p.learn(batch, byKey)
		found, err = d.read(ctx, conn, batch, need, false)
		if err != nil || unconfirmed.Allowed(ctx) {
			return err
		}
		return d.confirm(ctx, conn, p)
	})
	return found, err
}

// read sends what is in batch, and in the same round trip reads need.
func (d *database) read(ctx context.Context, conn sender, batch *pgx.Batch, need storecore.Need, lock bool) (storecore.Found, error) {
	var found storecore.Found
	if lock {
		d.queueLocking(batch, need, d.idleFor(conn), &found)
		allowLargeMail(batch, need, d.idleFor(conn))
		d.queueMail(batch, need.Mail, &found)
		d.queueLogged(batch, need, &found)
	} else {
		need.Blocks = 0
		d.queuePeek(batch, need, &found)
	}
	var revision int64
	var m reading
	draw, args := drawTwo, []any(nil)
	if need.Blocks != 2 {
		draw, args = drawBlocks, []any{need.Blocks}
	}
	batch.Queue(d.sql(draw), args...).QueryRow(func(row pgx.Row) error {
		var leases [][]byte
		if err := row.Scan(toTime(&found.Now), toTime(&m.began), toTime(&m.serverStart), &m.revisions, &leases, &found.Blocks); err != nil {
			return err
		}
		for _, r := range m.revisions {
			revision += r
		}
		found.Leases = make(map[perdure.ID]time.Time, len(leases))
		for _, lease := range leases {
			found.Leases[perdure.ID(lease)] = sentTime(lease[len(perdure.ID{}):])
		}
		return nil
	})
	// Only the first statement of a transaction tells when its request arrived.
	own, isOwn := conn.(*pgx.Conn)
	first := isOwn && own.PgConn().TxStatus() == 'I'
	m.asked = time.Now()
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		return found, err
	}
	services, err := d.servicesAt(ctx, conn, revision)
	if err != nil {
		return found, err
	}
	found.Services, found.Policy = services.byName, d.policy(services)
	if first {
		m.leases, m.services = found.Leases, services
		d.known.sawReading(m, found.Now)
	}
	return found, nil
}

func (d *database) queuePeek(batch *pgx.Batch, need storecore.Need, found *storecore.Found) {
	peek, bodies := peekInstance, len(need.Bodies) > 0
	if bodies {
		peek = peekWhole
	}
	for _, id := range need.IDs {
		batch.Queue(d.sql(peek), pgID(id)).Query(func(rows pgx.Rows) error {
			var place pgtype.TID
			var writer uint32
			for scan := newRowScanner(bodies, &place, &writer); rows.Next(); {
				r, err := scan(rows)
				if err != nil {
					return err
				}
				r.Place = placeOf(place)
				d.known.sawRow(r, writer)
				found.Rows = append(found.Rows, r)
			}
			return nil
		})
	}
}

func (d *database) queueLocking(batch *pgx.Batch, need storecore.Need, idle pgtype.Text, found *storecore.Found) {
	if len(need.IDs) == 0 {
		return
	}
	ids := pgIDs(need.IDs)
	lock, which := lockOrSkip, any(ids)
	if need.Wait {
		lock = lockOrWait
	} else if len(ids) == 1 {
		lock, which = lockLone, ids[0]
	}
	byID := make(map[perdure.ID]*storecore.Row, len(ids))
	batch.Queue(d.sql(lock), which).Query(func(rows pgx.Rows) error {
		var place pgtype.TID
		for scan := newRowScanner(false, &place, nil); rows.Next(); {
			if raw := rows.RawValues(); raw[0] == nil {
				found.Blocked = append(found.Blocked, rawID(raw[len(raw)-1]))
				continue
			}
			r, err := scan(rows)
			if err != nil {
				return err
			}
			r.Place, r.Read = placeOf(place), new(*r)
			found.Rows, byID[r.ID] = append(found.Rows, r), r
		}
		return nil
	})
	if need.Commands {
		batch.Queue(d.sql(readCommands), ids, idle).Query(func(rows pgx.Rows) error {
			var c storecore.Command
			var place pgtype.TID
			_, err := pgx.ForEachRow(rows, append(commandTargets(&c), &place, nil), func() error {
				if r := byID[c.InstanceID]; r != nil {
					own := c
					own.Ref, own.Place, r.Command = r.Ref, placeOf(place), &own
				}
				return nil
			})
			return err
		})
	}
	if len(need.Bodies) > 0 {
		batch.Queue(d.sql(readBodies), pgIDs(need.Bodies), idle).Query(func(rows pgx.Rows) error {
			var id perdure.ID
			var read storecore.Row
			_, err := pgx.ForEachRow(rows, slices.Concat([]any{toID(&id)}, bodyTargets(&read), []any{nil}), func() error {
				if r := byID[id]; r != nil {
					r.Body, r.Log = read.Body, read.Log
				}
				return nil
			})
			return err
		})
	}
	if len(need.Receipts) > 0 {
		found.Receipts = map[storecore.ReceiptKey]time.Time{}
		batch.Queue(d.sql(readReceipts), receiptKeyColumns(need.Receipts)...).Query(func(rows pgx.Rows) error {
			var key storecore.ReceiptKey
			var expires time.Time
			_, err := pgx.ForEachRow(rows, []any{toID(&key.ID), &key.Key, toTime(&expires)}, func() error {
				found.Receipts[key] = expires
				return nil
			})
			return err
		})
	}
}

// rawID reads an id in either wire format, since a caller's connection may use text.
func rawID(raw []byte) (id perdure.ID) {
	if id.UnmarshalBinary(raw) != nil {
		_ = id.UnmarshalText(raw) // the server wrote it
	}
	return id
}

// newRowScanner reads instanceColumns, then bodyColumns and logColumn if asked, then into extra.
func newRowScanner(body bool, extra ...any) func(pgx.Rows) (*storecore.Row, error) {
	var r storecore.Row
	var term int64
	var properties, mark []byte
	targets := []any{
		toID(&r.ID), toID(&r.Parent), toID(&r.Owner), toTime(&r.CreatedAt), toTime(&r.UpdatedAt), &r.Revision, &r.Entries, &r.LastMessage,
		(*int64)(&r.Token), &term, toTime(&r.LockExpires), toTime(&r.WakeAt), toTime(&r.NextTimer), &r.Version, &r.Takeovers, &r.Leased,
		&r.CancelRequested, &r.Site, &r.Service, &r.Key, (*string)(&r.Kind), (*string)(&r.Condition), &r.Reason, &r.ErrorCode, &r.LoggedCode,
		&r.Tenant, &r.Priority, &r.Line.Name, toTime(&r.Line.Since), &r.Line.Called, &r.KeyID, &r.TimedStep, toTime(&r.StepSince),
		&r.Step, &r.Waiting, &r.Machine, &r.Notify, &r.Trace, &properties, &mark,
	}
	if body {
		targets = append(targets, bodyTargets(&r)...)
	}
	targets = append(targets, extra...)
	return func(rows pgx.Rows) (*storecore.Row, error) {
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		own := r
		own.Ref, own.Status = perdure.Ref{Site: r.Site, Service: r.Service, Key: r.Key}, r.Condition.Status()
		own.Term = time.Duration(term) * time.Microsecond
		own.Changes.Latest, own.LogLength = payload.ReadMark(mark)
		if properties != nil {
			if err := json.Unmarshal(properties, &own.Properties); err != nil {
				return nil, err
			}
		}
		return &own, nil
	}
}

func bodyTargets(r *storecore.Row) []any {
	b := &r.Body
	return []any{(*string)(&b.State.Format), (*string)(&b.State.Encoding), &b.State.Text, &b.State.Binary, &b.Progress, &b.Values, (*[]byte)(&b.Result), &r.Log}
}

func commandTargets(c *storecore.Command) []any {
	return []any{
		toID(&c.InstanceID), toID(&c.ID), toID(&c.Worker), &c.Position, (*int64)(&c.Token), toTime(&c.EnqueuedAt), toTime(&c.Until), &c.Attempts,
		(*string)(&c.Type), &c.Reason, &c.Actor, &c.Machine, &c.LastCode, &c.LastMessage, &c.Trace, (*[]byte)(&c.Argument),
		toID(&c.FirstID), toID(&c.Bulk), &c.Authenticated,
	}
}
