package postgres

import (
	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

const (
	// readStrays gives one row more than the limit $4, and no bytes past the limit $5. Such rows only say that there is more.
	readStrays statement = `select seq, sent_at, name, id, trace, case when fits then payload end, case when fits then start end, fits
		from (select *, row_number() over oldest <= $4::int
				and sum(coalesce(octet_length(payload), 0) + coalesce(octet_length(start), 0)) over oldest <= $5::int as fits
			from @messages where instance_id = $1 and seq <> all ($2) and role = any ($3)
			window oldest as (order by seq) order by seq limit $4::int + 1) m`
	readHeir statement = `select seq, name, trace, start from @messages
		where instance_id = $1 and seq <> all ($2) and role = 'or-start' order by seq limit 1`

	moveMessages statement = `update @messages set instance_id = $2 where instance_id = $1 and role = any ($3)`

	// dropPredecessor is dropInstances for an instance whose or-start messages stay for its successor, with their ids.
	dropPredecessor statement = `with
		p as (delete from @properties where instance_id = $1),
		c as (delete from @commands where instance_id = $1),
		e as (delete from @dead_letters where instance_id = $1),
		h as (delete from @history where instance_id = $1),
		f as (delete from @feed where instance_id = $1),
		past as (delete from @past_states where instance_id = $1),
		m as (delete from @messages where instance_id = $1 and role <> 'or-start'),
		s as (update @messages set role = 'starter' where instance_id = $1 and seq = $2),
		r as (delete from @receipts where instance_id = $1 and expires_at is null
			and key not in (select $3::text || id from @messages where instance_id = $1 and role = 'or-start'))
		delete from @instances where id = $1`
)

func roleNames(roles []storecore.Role) []string {
	return column(roles, func(r storecore.Role) string { return string(r) })
}

func (d *database) queueMail(batch *pgx.Batch, queries []storecore.MailQuery, found *storecore.Found) {
	if len(queries) == 0 {
		return
	}
	found.Mail = make(map[perdure.ID]*storecore.Mail, len(queries))
	for _, q := range queries {
		mail, except := &storecore.Mail{}, append([]int64{}, q.Except...)
		found.Mail[q.ID] = mail
		batch.Queue(d.sql(readStrays), pgID(q.ID), except, roleNames(q.StrayRoles()), q.Limit, q.Bytes).Query(func(rows pgx.Rows) error {
			var m storecore.Message
			var fits bool
			targets := []any{&m.Seq, toTime(&m.SentAt), &m.Name, &m.ID, &m.Trace, (*[]byte)(&m.Payload), &m.Start, &fits}
			_, err := pgx.ForEachRow(rows, targets, func() error {
				if fits {
					mail.Strays = append(mail.Strays, m)
				}
				mail.More = !fits
				return nil
			})
			return err
		})
		if !q.Successor {
			continue
		}
		batch.Queue(d.sql(readHeir), pgID(q.ID), except).Query(func(rows pgx.Rows) error {
			var m storecore.Message
			_, err := pgx.ForEachRow(rows, []any{&m.Seq, &m.Name, &m.Trace, &m.Start}, func() error {
				mail.Heir = &m
				return nil
			})
			return err
		})
	}
}

// handOver queues the moves and the successions.
func (d *database) handOver(batch *pgx.Batch, c *storecore.Changes) {
	for _, m := range c.Moves {
		batch.Queue(d.sql(moveMessages), pgID(m.From), pgID(m.To), roleNames(m.Roles))
	}
	for _, s := range c.Successions {
		batch.Queue(d.sql(dropPredecessor), pgID(s.ID), s.Starter, storecore.MessageKey(""))
		d.write(batch, s.Successor)
	}
}
