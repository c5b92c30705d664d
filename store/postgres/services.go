package postgres

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// namesIn lists the services that have rows in a table, as the table names, with one index probe for each.
// A service, if given, is the SQL for the one name to look for.
func namesIn(table, service string) string {
	first, next := "true", "(service, site) > (names.service, names.site)"
	if service != "" {
		// Beside an equality, a comparison of rows would make the probe read the whole service.
		first, next = "service = "+service, "service = "+service+" and site > names.site"
	}
	return `with recursive names (service, site) as (
		(select service, site from @` + table + ` where ` + first + ` order by service, site limit 1)
		union all
		select next.* from names cross join lateral (
			select service, site from @` + table + ` where ` + next + `
			order by service, site limit 1) next) `
}

var listServices = statement(namesIn("instances", "") + `select site, service, coalesce(s.settings, '{}')
	from names full join @services s using (service, site) order by site, service`)

const (
	readServices statement = `select site, service, settings, revision from @services`

	// The two lock statements add the row if it is new, so that there is always one to lock.
	lockService statement = `insert into @services as s (site, service) values ($1, $2)
		on conflict (service, site) do update set revision = s.revision returning site, service, settings, clock_timestamp()`

	lockDocument statement = `insert into @documents as d (collection, name) values ($1, $2)
		on conflict (collection, name) do update set content = d.content returning content, clock_timestamp()`
	readDocuments statement = `select name, content from @documents where collection = $1`
	readNamed     statement = readDocuments + ` and name = any ($2)`
)

var (
	writeService = expecting("1", `update @services set revision = revision + 1, kind = $3, held = $4, settings = $5,
		encrypted_revision = case when $6 then revision + 1 end
		where site = $1 and service = $2`)
	writeDocument = expecting("1", `update @documents set content = $3 where collection = $1 and name = $2`)
	dropDocument  = expecting("1", `delete from @documents where collection = $1 and name = $2`)
)

// serviceCache is the services as they were at one sum of their revisions.
type serviceCache struct {
	revision   int64
	byName     map[perdure.ServiceName]perdure.Service
	encrypting []perdure.Service
}

func scanService(row pgx.Row, extra ...any) (s perdure.Service, err error) {
	var name perdure.ServiceName
	var settings []byte
	err = row.Scan(append([]any{&name.Site, &name.Service, &settings}, extra...)...)
	if err == nil {
		err = json.Unmarshal(settings, &s)
	}
	s.ServiceName = name
	return s, err
}

func (d *database) servicesAt(ctx context.Context, conn sender, revision int64) (*serviceCache, error) {
	if cache := d.services.Load(); cache != nil && cache.revision == revision {
		return cache, nil
	}
	cache := &serviceCache{byName: map[perdure.ServiceName]perdure.Service{}}
	batch := &pgx.Batch{}
	batch.Queue(d.sql(readServices)).Query(func(rows pgx.Rows) error {
		for rows.Next() {
			s, err := scanService(rows, &revision)
			if err != nil {
				return err
			}
			cache.byName[s.ServiceName] = s
			cache.revision += revision
		}
		return nil
	})
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		return nil, err
	}
	cache.encrypting = payload.Encrypting(cache.byName)
	d.services.Store(cache)
	return cache, nil
}

// Services implements [store.Queries].
func (s *Store) Services(ctx context.Context) ([]perdure.Service, error) {
	return collect(ctx, s.db, listServices, func(row pgx.CollectableRow) (perdure.Service, error) { return scanService(row) })
}

// refusal is an error from a caller's function, which is no reason to try again.
type refusal struct{ err error }

func (r refusal) Error() string { return r.err.Error() }

// update runs a short read-modify-write, again after a transient fault. Modify
// runs in the transaction, and queues its writes.
func (d *database) update(ctx context.Context, lock func(*pgx.Batch), modify func(*pgx.Batch) error) error {
	err := storecore.Retry(ctx, d.timeout, func(ctx context.Context) error {
		_, err := d.twoTrips(ctx, "1s", func(conn *pgx.Conn, first, second *pgx.Batch) error {
			lock(first)
			if err := conn.SendBatch(ctx, first).Close(); err != nil {
				return err
			}
			if err := modify(second); err != nil {
				return refusal{err}
			}
			return nil
		})
		return err
	})
	if r, ok := errors.AsType[refusal](err); ok {
		return r.err
	}
	return err
}

// UpdateService implements [store.Control].
func (s *Store) UpdateService(ctx context.Context, name perdure.ServiceName, change func(*perdure.Service) error) error {
	if err := name.Check(); err != nil {
		return err
	}
	name = name.Canonical()
	var service perdure.Service
	var now time.Time
	var older *[]string
	return s.db.update(ctx, func(batch *pgx.Batch) {
		batch.Queue(s.db.sql(lockService), name.Site, name.Service).QueryRow(func(row pgx.Row) (err error) {
			service, err = scanService(row, toTime(&now))
			return err
		})
		older = s.db.queueOlderWorkers(batch, name)
	}, func(batch *pgx.Batch) error {
		settings, changed, err := storecore.ChangeService(&service, s.db.guardEncryption(change, *older))
		if changed {
			insertAudit.queue(s.db, batch, storecore.AuditOf(ctx, name, now))
		}
		if err == nil {
			batch.Queue(s.db.sql(writeService), name.Site, name.Service, string(service.Kind), service.Held, string(settings), service.Encrypts())
		}
		return err
	})
}

// UpdateDocument implements [store.Control].
func (s *Store) UpdateDocument(ctx context.Context, collection, name string, change func(old []byte, now time.Time) ([]byte, error)) error {
	if err := storecore.CheckDocument(collection, name); err != nil {
		return err
	}
	var old []byte
	var now time.Time
	return s.db.update(ctx, func(batch *pgx.Batch) {
		batch.Queue(s.db.sql(lockDocument), collection, name).QueryRow(func(row pgx.Row) error { return row.Scan(&old, toTime(&now)) })
	}, func(batch *pgx.Batch) error {
		content, err := change(bytes.Clone(old), now)
		if !bytes.Equal(content, old) {
			insertAudit.queue(s.db, batch, storecore.AuditOf(ctx, perdure.ServiceName{}, now))
		}
		if content == nil {
			batch.Queue(s.db.sql(dropDocument), collection, name)
		} else {
			batch.Queue(s.db.sql(writeDocument), collection, name, content)
		}
		return err
	})
}

// Documents implements [store.Queries].
func (s *Store) Documents(ctx context.Context, collection string, names ...string) (documents map[string][]byte, err error) {
	if err := storecore.CheckDocument(collection, names...); err != nil {
		return nil, err
	}
	read, args := readDocuments, []any{collection}
	if len(names) > 0 {
		read, args = readNamed, append(args, names)
	}
	err = s.db.query(ctx, byKey, s.db.sql(read), args, func(rows pgx.Rows) error {
		documents = map[string][]byte{}
		var name string
		var content []byte
		_, err := pgx.ForEachRow(rows, []any{&name, &content}, func() error { documents[name] = content; return nil })
		return err
	})
	return documents, err
}
