package postgres

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// readIdentity reads nothing that is stored, since a dump or a base backup would copy that. The
// moment at which the server started tells servers apart, and the two numbers tell apart the
// databases and schemas of one server. A standby cannot say which server it follows.
const readIdentity statement = `select case when pg_is_in_recovery() then '' else concat_ws('-',
		(extract(epoch from pg_postmaster_start_time()) * 1000000)::bigint,
		(select oid from pg_database where datname = current_database()),
		$1::text::regnamespace::oid) end`

// DatabaseID implements [store.Identified].
func (s *Store) DatabaseID(ctx context.Context) (string, error) {
	ids, err := collect(ctx, s.db, readIdentity, pgx.RowTo[string], s.db.schema)
	if err != nil {
		return "", err
	}
	return ids[0], nil
}

const listReceipts statement = `select key, result from @receipts
	where instance_id = $1 and key > $2 and expires_at > now() order by key limit $3`

// ListReceipts implements [store.Repeats].
func (s *Store) ListReceipts(ctx context.Context, book perdure.ID, after string, limit int) ([]store.Receipt, error) {
	limit, err := storecore.CheckLimit(limit)
	if err != nil {
		return nil, err
	}
	receipts, err := collectConfirmed(ctx, s.db, listReceipts, func(row pgx.CollectableRow) (r store.Receipt, err error) {
		err = row.Scan(&r.Key, &r.Result)
		r.Key = strings.TrimPrefix(r.Key, storecore.CallKey(""))
		return r, err
	}, always, pgID(book), storecore.CallKey(after), limit)
	o := s.opener(ctx, book)
	for i := range receipts {
		receipts[i].Result = o.value(payload.KindReceipt, receipts[i].Result)
	}
	return opened(receipts, cmp.Or(err, o.err))
}

const (
	// noteUnpublished writes only what is news, and waits for no row: the next try notes what it skips.
	noteUnpublished statement = `with noted as (
			select o.seq, n.cause from unnest($1::bigint[], $2::text[]) n (seq, cause)
			join @outbox o on o.seq = n.seq and o.cause <> n.cause for no key update of o skip locked)
		update @outbox o set cause = noted.cause from noted where o.seq = noted.seq`

	// listUnpublished reads the whole outbox, which is all but empty unless something is wrong.
	listUnpublished statement = `select g.cause, g.count, o.seq, o.written_at, o.ref,
			coalesce(convert_from(o.envelope, 'UTF8')::json->>'subject', o.subject), o.lifecycle
		from (select cause, count(*), min(seq) as oldest from @outbox
			where ($1 = '' or ref = $1) and (cause <> '' or written_at <= now() - $2::interval)
			group by cause order by oldest limit $3) g
		join @outbox o on o.seq = g.oldest order by o.seq`
)

// NoteUnpublished implements [store.OutboxInspector].
func (s *Store) NoteUnpublished(ctx context.Context, causes map[int64]string) error {
	var seqs []int64
	var texts []string
	for seq, cause := range causes {
		seqs, texts = append(seqs, seq), append(texts, perdure.CleanText(cause))
	}
	_, err := s.db.exec(ctx, noteUnpublished, seqs, texts)
	return err
}

// Unpublished implements [store.OutboxInspector].
func (s *Store) Unpublished(ctx context.Context, ref perdure.Ref, age time.Duration) ([]store.Unpublished, error) {
	only := ""
	if ref != (perdure.Ref{}) {
		only = ref.String()
	}
	return collect(ctx, s.db, listUnpublished, func(row pgx.CollectableRow) (u store.Unpublished, err error) {
		var ref string
		o := &u.Oldest
		if err := row.Scan(&u.Cause, &u.Count, &o.Seq, toTime(&o.At), &ref, &o.Subject, &o.Lifecycle); err != nil {
			return u, err
		}
		o.Ref, err = perdure.ParseRef(ref)
		return u, err
	}, only, age, store.MaxUnpublished)
}
