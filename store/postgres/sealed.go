package postgres

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/perdure-dev/perdure/internal/payload"
)

// A sealedColumn holds users' values that belong to the instance in its table's instance_id. With the bodies
// and the outbox, these are all that is ever encrypted. TestEveryColumnOfBytesIsResealed holds later ones to the list.
type sealedColumn struct {
	table, name string
	kind        payload.Kind
	// only, if set, picks the rows t in which it is encrypted.
	only string
}

var sealedColumns = []sealedColumn{
	{table: "changes", name: "data", kind: payload.KindChange},
	{table: "messages", name: "payload", kind: payload.KindMessage},
	{table: "messages", name: "start", kind: payload.KindStart},
	{table: "receipts", name: "result", kind: payload.KindReceipt},
	{table: "feed", name: "value", kind: payload.KindFeed},
	{table: "past_states", name: "data", kind: payload.KindPast},
	{table: "history", name: "detail", kind: payload.KindDetail},
	{table: "commands", name: "argument", kind: payload.KindArgument},
	{table: "commands", name: "last_message", kind: payload.KindDetail, only: "t.argument is not null"},
	{table: "dead_letters", name: "argument", kind: payload.KindArgument},
	{table: "dead_letters", name: "message", kind: payload.KindDetail, only: "t.argument is not null"},
}

func (c sealedColumn) isText() bool { return c.kind == payload.KindDetail }

// The statements that walk these take the ids after $1 and up to $2, the services that encrypt as
// $3, and the key that writes each as $4. The first of those is also for what belongs to no service.
const (
	serviceKey = `coalesce(($4::text[])[array_position($3::text[], i.site || ':' || i.service)], '')`
	spareKey   = `coalesce(($4::text[])[1], '')`

	// bodyKey is the key that the body of an instance i should have. Whether one of Perdure's own should have any, only its state tells.
	bodyKey = `case when i.site <> 'system' then ` + serviceKey + ` when i.key_id = '' or i.key_id = any ($4) then i.key_id else ` + spareKey + ` end`
)

// values is SQL for the column's values in the range, each with its instance, the key that it has, and the one that it should have.
func (c sealedColumn) values() string {
	has := `case when substring({c} for {n}) = '\x` + hex.EncodeToString([]byte(payload.SealedMark)) + `' then encode(substring({c} from {n} + 1 for 4), 'hex') else '' end`
	mark := len(payload.SealedMark)
	if c.isText() {
		has, mark = `case when starts_with({c}, '`+payload.SealedTextMark+`') then substr({c}, {n} + 1, 8) else '' end`, len(payload.SealedTextMark)
	}
	sql := `select t.ctid as place, t.xmin::text::bigint as written, t.instance_id as id, {c} as value, k.has,
			coalesce(i.site, '') as site, coalesce(i.service, '') as service, coalesce(i.key, '') as key, i.properties,
			case when i.site <> 'system' then ` + serviceKey + ` when i.key_id <> '' then i.key_id when k.has = '' then '' else ` + spareKey + ` end as wanted
		from @` + c.table + ` t left join @instances i on i.id = t.instance_id cross join lateral (select ` + has + ` as has) k
		where t.instance_id > $1 and t.instance_id <= $2 and octet_length({c}) > 0`
	if c.only != "" {
		sql += " and " + c.only
	}
	return strings.NewReplacer("{c}", "t."+c.name, "{n}", fmt.Sprint(mark)).Replace(sql)
}

// stale gives the first of those that should have another key, but for the places in $5, up to a bound on their bytes.
func (c sealedColumn) stale() statement {
	return statement(`select place, written, id, site, service, key, properties, wanted, value from (
		select *, sum(octet_length(value)) over (order by id rows between unbounded preceding and 1 preceding) as before
		from (` + c.values() + `) v where has <> wanted and place <> all ($5::tid[]) order by id limit 1000) v
		where coalesce(before, 0) < ` + resealBytes)
}

const resealBytes = "4000000"

// replacing writes to the rows of a table that are as they were read, under the locks of their instances. It waits for
// none of those, and gives the places of the rows that it wrote. $1 to $3 are their places, xmins and instances.
func replacing(table, set, columns, arrays string) statement {
	return statement(`with locked as materialized (select id from @instances where id = any ($3) for no key update skip locked)
		update @` + table + ` t set ` + set + ` from unnest($1::tid[], $2::bigint[], $3::uuid[], ` + arrays + `) u (place, written, id, ` + columns + `)
		where t.ctid = any ($1) and t.ctid = u.place and t.xmin::text::bigint = u.written
		and (u.id in (select id from locked) or not exists (select from @instances where id = u.id))
		returning u.place`)
}

func (c sealedColumn) replace() statement {
	if c.isText() {
		return replacing(c.table, c.name+" = convert_from(u.value, 'UTF8')", "value", "$4::bytea[]")
	}
	return replacing(c.table, c.name+" = u.value", "value", "$4::bytea[]")
}

var (
	// replaceBodies also copies the lock's token, since a lock that an earlier release left behind is of no more use to it.
	replaceBodies = replacing("instances", `key_id = u.key_id, state_format = u.format, state_encoding = u.encoding,
			state_text = case when u.state is null then u.text end, state_binary = u.state,
			progress = u.progress, participant_data = u.data, result = u.result, changes_token = t.lock_token`,
		"key_id, format, encoding, text, state, progress, data, result",
		"$4::text[], $5::text[], $6::text[], $7::text[], $8::bytea[], $9::bytea[], $10::bytea[], $11::bytea[]")

	// staleBodies is like stale. It adds those of Perdure's own that are in the clear, and with $6 gives only them.
	staleBodies = statement(`select i.place, i.written, i.id, i.site, i.service, i.key, i.key_id, i.wanted, ` + bodyColumns + `,
			case when i.site = 'system' and ` + inChanges + ` then @changes_of(i.id) end
		from (select i.*, i.ctid as place, i.xmin::text::bigint as written, ` + bodyKey + ` as wanted,
				sum(coalesce(octet_length(state_text), octet_length(state_binary)) + coalesce(octet_length(progress), 0)
					+ coalesce(octet_length(participant_data), 0) + coalesce(octet_length(result), 0))
					over (order by id rows between unbounded preceding and 1 preceding) as before
			from @instances i where id > $1 and id <= $2 and ctid <> all ($5::tid[])
			and (key_id <> ` + bodyKey + ` and not $6 or site = 'system' and key_id = '' and cardinality($4) > 0) order by id limit 250) i
		where coalesce(before, 0) < ` + resealBytes)

	countKeys = func() statement {
		all := `select site, service, key_id as has, ` + bodyKey + ` as wanted, true as body from @instances i where id > $1 and id <= $2`
		for _, c := range sealedColumns {
			all += ` union all select site, service, has, wanted, false from (` + c.values() + `) v`
		}
		return statement(`select site, service, has, count(*) filter (where body), count(*), count(*) filter (where has <> wanted)
			from (` + all + `) v where has <> '' or wanted <> '' group by 1, 2, 3`)
	}()
)

const (
	// endOfRange gives the id that is $2 instances on, or else the last that there can be.
	endOfRange statement = `select coalesce((select id from @instances where id > $1 order by id offset $2::int - 1 limit 1), 'ffffffff-ffff-ffff-ffff-ffffffffffff')`

	// The outbox is all but empty unless something is wrong.
	listOutgoing    statement = `select seq, ref, subject, envelope, payload from @outbox where seq > $1 and lifecycle = '' and payload <> '' order by seq limit 20`
	replaceOutgoing statement = `update @outbox set subject = $2, envelope = $3, payload = $4 where seq = $1`
)
