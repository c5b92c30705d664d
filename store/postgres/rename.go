package postgres

import (
	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// renameInstance gives the instance $1, and all that belongs to it, the id $2 and the key $3.
const renameInstance statement = `with
	p as (update @properties set instance_id = $2 where instance_id = $1),
	c as (delete from @commands where instance_id = $1),
	e as (update @dead_letters set instance_id = $2 where instance_id = $1),
	h as (update @history set instance_id = $2 where instance_id = $1),
	m as (update @messages set instance_id = $2 where instance_id = $1),
	f as (update @feed set instance_id = $2 where instance_id = $1),
	past as (update @past_states set instance_id = $2 where instance_id = $1),
	l as (update @changes set instance_id = $2 where instance_id = $1),
	r as (update @receipts set instance_id = $2 where instance_id = $1 and expires_at is null)
	update @instances set id = $2, key = $3 where id = $1`

// renameInstances queues the renames. Each row is updated first, while it is still where it was read.
func (d *database) renameInstances(batch *pgx.Batch, renames []storecore.Rename) {
	if len(renames) == 0 {
		return
	}
	d.updateInstances(batch, column(renames, func(r storecore.Rename) row { return r.Row }))
	for _, r := range renames {
		batch.Queue(d.sql(renameInstance), pgID(r.From), pgID(r.Row.ID), r.Row.Key)
	}
}
