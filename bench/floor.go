package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"
)

// plainTables is the least that can hold the change and the history row. It has far fewer columns and indexes than Perdure's own.
const plainTables = `create schema %[1]s;
	create table %[1]s.instances (id uuid primary key, condition text not null default 'idle', reason text not null default '',
		updated_at timestamptz not null default now());
	create table %[1]s.history (instance_id uuid not null, number bigint generated always as identity, at timestamptz not null default now(),
		event text not null, actor text not null, detail text not null, primary key (instance_id, number))`

// plain is those tables, with running instances in them.
type plain struct {
	schema string
	pool   *pgxpool.Pool
	change string
}

func newPlain(ctx context.Context, r *rig, w commandWork, poolSize int, c *cleanup) (p plain, err error) {
	p.schema = r.schema(r.name(), c)
	p.change = fmt.Sprintf(`with changed as (update %[1]s.instances set condition = 'user', reason = $2, updated_at = now()
		where id = any ($1) and condition = 'idle' returning id)
		insert into %[1]s.history (instance_id, event, actor, detail) select id, 'suspended', 'bench', $2 from changed`, p.schema)
	if err := r.exec(ctx, fmt.Sprintf(plainTables, p.schema)); err != nil {
		return p, err
	}
	_, err = r.admin.CopyFrom(ctx, pgx.Identifier{p.schema, "instances"}, []string{"id"},
		pgx.CopyFromSlice(w.n, func(i int) ([]any, error) { return []any{[16]byte(idOf(i))}, nil }))
	if err != nil {
		return p, err
	}
	p.pool, err = r.pool(ctx, r.url(w.distant), poolSize, c)
	return p, err
}

func (p plain) suspend(ctx context.Context, ids ...[16]byte) error {
	_, err := p.pool.Exec(ctx, p.change, ids, reason)
	return err
}

// inBatches hands the running instances to do, from several goroutines.
func (p plain) inBatches(ctx context.Context, size, width int, do func([][16]byte) error) error {
	rows, _ := p.pool.Query(ctx, "select id from "+p.schema+".instances where condition = 'idle'")
	ids, err := pgx.CollectRows(rows, pgx.RowTo[[16]byte])
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(width)
	for batch := range slices.Chunk(ids, size) {
		group.Go(func() error { return do(batch) })
	}
	return group.Wait()
}

// newBare is newPlain on Perdure's own tables, with all their columns and indexes.
func newBare(ctx context.Context, r *rig, w commandWork, poolSize int, c *cleanup) (p plain, err error) {
	in, err := withAccounts(ctx, r, w, "", c)
	if err != nil {
		return p, err
	}
	p.schema = in.schema
	p.change = fmt.Sprintf(`with changed as (update %[1]s.instances set condition = 'user', reason = $2, updated_at = now(), entries = entries + 1
		where id = any ($1) and (condition = 'idle') is true returning id, entries)
		insert into %[1]s.history (instance_id, number, at, command_type, event, actor, step, detail)
		select id, entries, now(), 'suspend', 'suspended', 'bench', '', $2 from changed`, p.schema)
	p.pool, err = r.pool(ctx, r.database, poolSize, c)
	return p, err
}

func floorSides(tables func(context.Context, *rig, commandWork, int, *cleanup) (plain, error)) func(context.Context, *rig) (sides, error) {
	return func(_ context.Context, r *rig) (sides, error) {
		w := commandWork{n: r.size(commandCount), bulk: true}
		s := sides{ours: w.side(r, ourSuspender)}
		for _, size := range []int{100, 1000} {
			run := w.side(r, func(ctx context.Context, r *rig, w commandWork, _ string, c *cleanup) (*suspender, error) {
				p, err := tables(ctx, r, w, 4, c)
				return &suspender{
					schema:   p.schema,
					finished: func(context.Context) (bool, error) { return true, nil }, // suspendAll returns after the last commit
					suspendAll: func(ctx context.Context) error {
						return p.inBatches(ctx, size, 4, func(ids [][16]byte) error { return p.suspend(ctx, ids...) })
					},
				}, err
			})
			s.peers = append(s.peers, tuning{fmt.Sprintf("batches of %d on 4 connections", size), run, run})
		}
		return s, nil
	}
}
