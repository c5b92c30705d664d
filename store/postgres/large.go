package postgres

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// The server counts a transaction as idle from the moment it has handed its answer to the network
// until the next message has arrived in full. On a slow link that includes the time that a large
// state takes, in either direction. So a group that moves more than largeTransfer may be idle for
// the store's timeout, and any other for groupIdle.
const (
	groupIdle     = "5s"
	largeTransfer = 256 << 10

	setIdle = `set_config('idle_in_transaction_session_timeout', $1, true)`
)

// allowLargeBodies is a column for the read of the bodies of instances i. Its $2 is the idle time to allow, or null.
var allowLargeBodies = statement(`case when $2::text is not null and (` + inChanges + ` or coalesce(octet_length(i.state_text), octet_length(i.state_binary))
	+ coalesce(octet_length(i.progress), 0) + coalesce(octet_length(i.participant_data), 0) + coalesce(octet_length(i.result), 0)
	> ` + strconv.Itoa(largeTransfer) + `) then set_config('idle_in_transaction_session_timeout', $2, true) end`)

// allowLargeArguments is the same for the read of commands c.
var allowLargeArguments = statement(`case when $2::text is not null and octet_length(c.argument) > ` + strconv.Itoa(largeTransfer) + `
	then set_config('idle_in_transaction_session_timeout', $2, true) end`)

// allowLargeMail goes with a read of the mail that an instance leaves. That is rare enough not to be measured first.
func allowLargeMail(batch *pgx.Batch, need storecore.Need, idle pgtype.Text) {
	if len(need.Mail) > 0 && idle.Valid {
		batch.Queue("select "+setIdle, idle.String)
	}
}

// longIdle is the idle time of a large transfer, in the setting's unit.
func (d *database) longIdle() string {
	return strconv.FormatInt(min(max(d.timeout, 5*time.Second), 24*time.Hour).Milliseconds(), 10)
}

// idleFor gives the argument of allowLargeBodies. A transaction that is no group keeps its own setting.
func (d *database) idleFor(conn sender) pgtype.Text {
	_, group := conn.(*pgx.Conn)
	return pgtype.Text{String: d.longIdle(), Valid: group}
}

// allowLargeWrite costs a round trip, and only a large write pays it.
func (d *database) allowLargeWrite(ctx context.Context, conn *pgx.Conn, c *storecore.Changes) error {
	if sizeOf(c) <= largeTransfer {
		return nil
	}
	_, err := conn.Exec(ctx, "select "+setIdle, d.longIdle())
	return err
}

// sizeOf counts the bytes of users' data in c.
func sizeOf(c *storecore.Changes) int {
	body := func(r row) int {
		if !r.BodyChanged {
			return 0
		}
		return storecore.BodySize(&r.Body) + sum(r.NewChanges, func(c storecore.StoredChange) int { return len(c.Data) })
	}
	return sum(c.Inserted, body) + sum(c.Updated, body) +
		sum(c.NewCommands, func(c command) int { return len(c.Argument) }) +
		sum(c.DeadLetters, func(e deadLetter) int { return len(e.Argument) }) +
		sum(c.Messages, func(m message) int { return len(m.Payload) + len(m.Start) }) +
		sum(c.Successions, func(s storecore.Succession) int { return sizeOf(s.Successor) }) +
		sum(c.Receipts, func(r receipt) int { return len(r.Result) }) +
		sum(c.Feeds, storecore.FeedAppend.Size) +
		sum(c.Pasts, func(p pastAppend) int { return len(p.Data) }) +
		sum(c.Outbox, func(o outgoing) int { return len(o.Payload) })
}

func sum[T any](items []T, size func(T) int) (total int) {
	for _, item := range items {
		total += size(item)
	}
	return total
}
