package postgres

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// planned leaves the choice of plan to the planner, for these very arguments.
const planned = `set_config('plan_cache_mode', 'force_custom_plan', true), set_config('jit', 'off', true)`

const (
	commandsJoined    = ` from @commands c join @instances i on i.id = c.instance_id`
	deadLettersJoined = ` from @dead_letters e join @instances i on i.id = e.instance_id`
)

// matchesCommands is matches for a command c and its instance i.
func (p *params) matchesCommands(f perdure.Filter) []string {
	conditions := p.equal("c.machine", f.Machine, "c.service", f.Service, "c.site", f.Site)
	f.Machine = ""
	return append(append(conditions, p.matches(&f)...), p.hints(&f)...)
}

// matchesDeadLetters is matches for an entry e and its instance i.
func (p *params) matchesDeadLetters(f perdure.Filter) []string {
	conditions := p.equal("e.machine", f.Machine, "e.code", f.ErrorCode)
	f.Machine, f.ErrorCode = "", ""
	return append(append(conditions, p.matches(&f)...), p.hints(&f)...)
}

// Commands implements [store.Queries].
func (s *Store) Commands(ctx context.Context, q store.Query) (page perdure.Page[perdure.Command], err error) {
	limit, after, err := storecore.CheckQuery(q)
	if err != nil {
		return page, err
	}
	var p params
	conditions := p.matchesCommands(q.Filter)
	if after != nil {
		conditions = append(conditions, "c.position > "+p.add(after.Rank))
	}
	columns, first := `select `+commandColumns+`, i.site, i.service, i.key, now()`, " order by position limit "+strconv.Itoa(limit+1)
	sql := columns + commandsJoined + " where " + and(conditions) + first
	if len(q.Filter.IDs) == 0 {
		sql = p.names("commands", &q.Filter) + "select c.* from names n cross join lateral (" + columns + commandsJoined +
			" where c.service = n.service and c.site = n.site and " + and(conditions) + first + ") c where " + and(p.hinted(ctx, "n")) + first
	}
	err = s.db.query(ctx, planned, s.db.expand(sql), p, func(rows pgx.Rows) error {
		pager := storecore.NewPager[perdure.Command](limit)
		var c storecore.Command
		var now time.Time
		targets := append(commandTargets(&c), &c.Ref.Site, &c.Ref.Service, &c.Ref.Key, toTime(&now))
		_, err := pgx.ForEachRow(rows, targets, func() error {
			pager.Offer(storecore.OpenCommand(s.db.keyring.Keys(), c.View(now)), storecore.Cursor{Rank: c.Position}, len(c.Argument))
			return nil
		})
		page = pager.Page
		return err
	})
	return page, err
}

// DeadLetters implements [store.Queries].
func (s *Store) DeadLetters(ctx context.Context, q store.Query) (page perdure.Page[perdure.DeadLetter], err error) {
	limit, after, err := storecore.CheckQuery(q)
	if err != nil {
		return page, err
	}
	var p params
	conditions := append(p.matchesDeadLetters(q.Filter), p.hinted(ctx, "i")...)
	if after != nil {
		conditions = append(conditions, "(e.last_attempt_at, e.instance_id) < ("+p.add(after.Time())+", "+p.add(pgID(after.ID))+")")
	}
	sql := "select " + deadLetterFields.each("e.{name}") + ", i.site, i.service, i.key" + deadLettersJoined + " where " + and(conditions) +
		" order by e.last_attempt_at desc, e.instance_id desc limit " + strconv.Itoa(limit+1)
	err = s.db.query(ctx, planned, s.db.expand(sql), p, func(rows pgx.Rows) error {
		pager := storecore.NewPager[perdure.DeadLetter](limit)
		var e perdure.DeadLetter
		targets := []any{
			toID(&e.InstanceID), toID(&e.CommandID), toTime(&e.LastAttemptAt), &e.Attempts, (*string)(&e.CommandType), &e.Reason,
			&e.Actor, &e.Code, &e.Message, &e.Machine, (*[]byte)(&e.Argument), toID(&e.FirstCommandID), &e.Ref.Site, &e.Ref.Service, &e.Ref.Key,
		}
		_, err := pgx.ForEachRow(rows, targets, func() error {
			pager.Offer(s.db.openDeadLetter(e), storecore.At(e.LastAttemptAt, e.InstanceID), len(e.Argument))
			return nil
		})
		page = pager.Page
		return err
	})
	return page, err
}
