//go:build long

package faults

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/records/commands"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/schema"
	"github.com/perdure-dev/perdure/tests/faults/internal/checker"
)

var schemaName = schema.Name(perdure.DefaultNamespace)

// spentRows gives, for each sort of leftover in the database, the rows to count. @ is the schema.
// Instances that delete themselves leave the receipts that have an expiry.
func spentRows(selfDeleting, started []string) map[string]string {
	rows := map[string]string{
		"commands":          "@commands",
		"outgoing messages": "@outbox",
		"unfinished flows":  "@instances where service in ('orders', 'parcels', 'baskets', 'inboxes', 'trips', 'tasks') and condition not in ('succeeded', 'cancelled')",
		"locks": `@instances i where lock_token <> 0
			and (not lock_leased or exists (select from @workers w where w.id = i.owner and w.expires_at > now()))`,
		"messages that the trigger set aside": "@instances where service = 'trigger-post'",
		"expired leases":                      "@workers where expires_at <= now()",
		"unread messages":                     "@messages join @instances i on i.id = instance_id where condition = 'succeeded' and name <> '" + interp.ReplyMessage + "'",
		"open transactions":                   "pg_stat_activity where state like 'idle in transaction%' and xact_start < now() - interval '500 ms'",
	}
	for _, table := range []string{"properties", "dead_letters", "history", "messages", "receipts", "changes"} {
		rows["orphans in "+table] = "@" + table + " where instance_id not in (select id from @instances)"
	}
	rows["orphans in receipts"] += " and not (expires_at is not null and instance_id = any('{" + strings.Join(selfDeleting, ",") + "}'))"
	rows["orphans in receipts"] += " and key <> 'call:" + commands.InstanceKey + "'" // by which a command's id finds its instance
	// A start that was handed to a host leaves one in a book, under the id of its instance.
	rows["orphans in receipts"] += " and not (expires_at is not null and substr(key, 6) = any('{" + strings.Join(started, ",") + "}'))"
	return rows
}

// settle does nothing but look, until nothing is left over or ctx ends. It then counts what is.
func (s *storm) settle(ctx context.Context) map[string]int {
	await := func(look func(map[string]int)) map[string]int {
		for {
			left := map[string]int{}
			look(left)
			maps.DeleteFunc(left, func(_ string, n int) bool { return n == 0 })
			if len(left) == 0 || !pause(ctx, 500*time.Millisecond) {
				return left
			}
		}
	}
	left := await(func(left map[string]int) {
		s.countRows(left)
		left["stream messages"] = s.countAnnouncements()
	})
	// The yardstick is a worker that has seen no fault. It comes only now, so that it cannot have helped.
	fresh := s.machine("fresh")
	// It has goroutines of its own yet to start, even if the rows took all the time there was.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), testenv.Patience)
	defer cancel()
	maps.Copy(left, await(func(left map[string]int) {
		usual := s.goroutines(fresh)
		for _, p := range s.workers {
			s.requireRunning(p)
			for creator, n := range s.goroutines(p) {
				left["goroutines on "+p.name+" from "+creator] = max(0, n-usual[creator]-madeOnFirstUse(creator))
			}
		}
	}))
	fresh.worker.Stop()
	return left
}

func (s *storm) countRows(left map[string]int) {
	var inboxes, started []string
	s.witness.mu.Lock()
	for _, in := range s.witness.instances {
		started = append(started, in.Ref.ID().String())
		if in.Ref.Service == "inboxes" {
			inboxes = append(inboxes, in.Ref.ID().String())
		}
	}
	s.witness.mu.Unlock()
	s.admin(func(ctx context.Context, conn *pgx.Conn) error {
		rows := spentRows(inboxes, started)
		rows["leases"] = "@workers where expires_at > now()"
		for what, from := range rows {
			var n int
			if err := conn.QueryRow(ctx, "select count(*) from "+strings.ReplaceAll(from, "@", schemaName+".")).Scan(&n); err != nil {
				return err
			}
			left[what] = n
		}
		left["leases"] -= len(s.workers)
		return nil
	})
}

// countAnnouncements gives -1 while the stream is missing.
func (s *storm) countAnnouncements() int {
	stream, err := s.load.streams.Stream(s.t.Context(), "perdure-commands-"+perdure.DefaultNamespace)
	if err != nil {
		return -1
	}
	return int(stream.CachedInfo().State.Msgs)
}

var createdBy = regexp.MustCompile(`(?m)^created by (\S+)`)

// goroutines counts those of a worker by the function that started them.
func (s *storm) goroutines(p *party) map[string]int {
	path := filepath.Join(p.home.Dir, "goroutines")
	_ = os.Remove(path)
	p.worker.Signal(syscall.SIGUSR1)
	var stacks []byte
	testenv.Eventually(s.t, "a worker lists its goroutines", func() bool {
		stacks, _ = os.ReadFile(path)
		return len(stacks) > 0
	})
	n := map[string]int{}
	for _, match := range createdBy.FindAllSubmatch(stacks, -1) {
		n[string(match[1])]++
	}
	// The one flow document gets a goroutine for its backlog when a worker first has work of it.
	if strings.Contains(string(stacks), "(*Scheduler).shareOf.func") {
		n["sync.(*WaitGroup).Go"]--
	}
	return n
}

// madeOnFirstUse is how many more goroutines a worker that has worked may keep than one that has not.
func madeOnFirstUse(creator string) int {
	switch {
	case strings.HasPrefix(creator, "net/http.(*Transport)"):
		return 100 // two for each idle connection to the witness
	case strings.HasSuffix(creator, "nats%2ego.(*Conn).subscribeLocked"):
		return 2 // the inboxes of forwarded calls and of acknowledgements
	}
	return 0
}

// collect adds how each instance ended to what the witness has. Its last read of a register shows a lost write.
func (s *storm) collect() []*checker.Instance {
	ctx, c := s.t.Context(), s.load.clients[0]
	s.witness.mu.Lock()
	keys := slices.Sorted(maps.Keys(s.witness.instances))
	s.witness.mu.Unlock()
	ledger := s.itemsByKey("select key, array_agg(value) from ledger group by key")
	setAside := s.itemsByKey(`select split_part(state_text::json->>'to', '/', 2), array_agg((state_text::json->>'payload')::int)
		from ` + schemaName + `.instances where site = 'system' and service = 'messages' and properties->>'to' like 'inboxes/%' group by 1`)

	var instances []*checker.Instance
	for _, key := range keys {
		var in checker.Instance
		s.witness.with(key, func(seen *checker.Instance) { in = *seen })
		details, err := c.Show(ctx, in.Ref.ID())
		exists := !errors.Is(err, perdure.ErrNotFound)
		if exists {
			must(s.t, err)
		}
		if details.Kind == perdure.KindService && details.Status == perdure.Running {
			limited, cancel := context.WithTimeout(ctx, testenv.Patience)
			reader := s.load.life(in.Ref, rand.New(rand.NewPCG(0, 0)))
			must(s.t, insist(limited, func() error { return reader.call(limited, false) }))
			cancel()
			s.witness.with(key, func(seen *checker.Instance) { in = *seen })
		}
		in.Exists, in.Final, in.Ledger, in.SetAside = exists, details.Instance, ledger[key], setAside[key]
		if exists {
			in.History, err = c.History(ctx, in.Ref.ID())
			must(s.t, err)
		}
		in.Results = s.results(c, &in)
		switch details.Service {
		case "trips":
			must(s.t, json.Unmarshal(details.State, &in.Trip))
		case "orders":
			must(s.t, json.Unmarshal(details.State, &in.Order))
		case "baskets":
			must(s.t, json.Unmarshal(details.State, &in.Basket))
		}
		instances = append(instances, &in)
	}
	return instances
}

func (s *storm) itemsByKey(query string) map[string][]int {
	items := map[string][]int{}
	s.admin(func(ctx context.Context, conn *pgx.Conn) error {
		var key string
		var values []int
		rows, _ := conn.Query(ctx, query)
		_, err := pgx.ForEachRow(rows, []any{&key, &values}, func() error { items[key] = slices.Clone(values); return nil })
		return err
	})
	return items
}

// keepEvidence leaves files that outlast the test, if go test was given -artifacts.
func (s *storm) keepEvidence(instances []*checker.Instance) {
	history, err := json.MarshalIndent(instances, "", " ")
	must(s.t, err)
	slices.Sort(s.journal)
	files := map[string][]byte{"history.json": history, "faults.txt": []byte(strings.Join(s.journal, "\n"))}
	for _, p := range s.workers {
		files[p.name+".log"] = []byte(p.worker.Stderr())
		files[p.name+".goroutines"], _ = os.ReadFile(filepath.Join(p.home.Dir, "goroutines"))
	}
	for name, content := range files {
		must(s.t, os.WriteFile(filepath.Join(s.t.ArtifactDir(), name), content, 0o600))
	}
}
