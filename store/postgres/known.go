package postgres

import (
	"slices"
	"sync"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

const (
	// maxKnownRows is as many as a host keeps in memory by default.
	maxKnownRows = 20_000
	// readingLife is how long guesses rest on one reading of the services and the leases.
	readingLife = 2 * time.Second
	// calmAfterMiss bounds the round trips that wrong guesses can waste.
	calmAfterMiss = 50 * time.Millisecond
	// minSpare is the fewest blocks of serials that a guess leaves in stock.
	minSpare = 4
	// drift is the share by which the server's clock may gain on ours.
	drift = 10_000
)

// A reading is what any read brings besides its rows.
type reading struct {
	// asked is by our clock, and began by the server's.
	asked, began, serverStart time.Time
	revisions                 []int64
	services                  *serviceCache
	leases                    map[perdure.ID]time.Time
}

// A knownRow is a version of a row, without its body. It is never changed.
type knownRow struct {
	row    row
	writer uint32 // the transaction
	at     time.Time
}

// A commitNote is what a transaction drew and wrote.
type commitNote struct {
	changes *storecore.Changes
	now     time.Time
	used    int64 // its highest block of serials
	spare   []int64
}

func (n *commitNote) note(found storecore.Found) {
	n.now = found.Now
	if len(found.Blocks) > 0 {
		n.used = found.Blocks[len(found.Blocks)-1]
	}
}

// knowledge is what guesses are made of. Any of it may be out of date, which costs only a round trip.
type knowledge struct {
	mu      sync.Mutex
	reading reading
	// A request that was sent at clockAsked arrived at clockBegan. Of all requests, it was the quickest to get there.
	clockAsked, clockBegan time.Time
	// rows are those that a host of this process has locked.
	rows map[perdure.ID]knownRow
	// spare holds blocks of serials, ascending. All are above used, and so above every serial in rows but a LastMessage from sawRow.
	spare    []int64
	used     int64
	missedAt time.Time
}

// clock gives the server's time at which a request would arrive at the earliest, if it were sent at asked.
// So a guessed time is never before the call that it stamps, and the server checks that it is not in the future.
func (k *knowledge) clock(asked time.Time) time.Time {
	passed := asked.Sub(k.clockAsked)
	return k.clockBegan.Add(passed + passed/drift)
}

func (k *knowledge) sawClock(began, asked time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if began.Before(k.clock(asked)) {
		k.clockAsked, k.clockBegan = asked, began
	}
}

// sawReading takes in a read that has just returned, during which the server's clock showed now.
func (k *knowledge) sawReading(r reading, now time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.clockAsked.IsZero() || r.began.Before(k.clock(r.asked)) || now.After(k.clock(time.Now())) {
		k.clockAsked, k.clockBegan = r.asked, r.began
	}
	if !r.serverStart.Equal(k.reading.serverStart) { // another server may give the same serials out again
		k.rows, k.spare, k.used = nil, nil, 0
	}
	k.reading = r
}

// sawRow takes in an unlocked read of a row that has only had messages since. Any other write may have used higher serials than ours.
func (k *knowledge) sawRow(r row, writer uint32) {
	k.mu.Lock()
	defer k.mu.Unlock()
	old, ok := k.rows[r.ID]
	if ok && r.LastMessage > old.row.LastMessage && r.Token == old.row.Token && r.Revision == old.row.Revision && r.Entries == old.row.Entries {
		k.rows[r.ID] = knownRow{bare(new(*r)), writer, old.at}
	}
}

// committed takes in a transaction over ids. If writer is 0 it did not commit, or was not seen to.
func (k *knowledge) committed(ids []perdure.ID, n commitNote, writer uint32) {
	k.mu.Lock()
	defer k.mu.Unlock()
	var kept []row
	if writer != 0 {
		for _, r := range slices.Concat(n.changes.Inserted, n.changes.Updated) {
			if r.Leased && (r.Mine || k.rows[r.ID].row != nil && k.rows[r.ID].row.Token == r.Token) {
				kept = append(kept, r)
			}
		}
		k.used = max(k.used, n.used)
		k.spare = slices.DeleteFunc(append(k.spare, n.spare...), func(block int64) bool { return block <= k.used })
		slices.Sort(k.spare)
	}
	for _, id := range ids {
		delete(k.rows, id)
	}
	if k.rows == nil {
		k.rows = map[perdure.ID]knownRow{}
	}
	for _, r := range kept {
		if len(k.rows) >= maxKnownRows {
			for victim := range k.rows {
				delete(k.rows, victim)
				break
			}
		}
		k.rows[r.ID] = knownRow{bare(r), writer, n.now}
	}
}

// bare makes a row what a read without its body would give.
func bare(r row) row {
	r.Body, r.Log, r.Changes.Weight = store.Body{}, nil, 0
	r.Command, r.LoggedCommand, r.Read, r.Mine = nil, perdure.ID{}, nil, false
	r.BodyChanged, r.PropertiesChanged, r.DropChanges, r.NewChanges = false, false, false, nil
	return r
}

func (k *knowledge) missed() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.missedAt = time.Now()
}

// guess reports false if too little is known. It takes any id that it does not know to be absent.
func (k *knowledge) guess(need storecore.Need) (*guess, bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	asked := time.Now()
	if asked.Sub(k.reading.asked) > readingLife || asked.Sub(k.missedAt) < calmAfterMiss || len(k.spare) < need.Blocks {
		return nil, false
	}
	g := &guess{reading: k.reading, Found: storecore.Found{
		Guessed: true, Now: storecore.Stamp(k.clock(asked)), Services: k.reading.services.byName, Leases: k.reading.leases,
	}}
	for _, id := range need.IDs {
		known, ok := k.rows[id]
		if !ok {
			g.absent = append(g.absent, id)
			continue
		}
		r := *known.row
		r.Read = known.row
		g.rows, g.Rows = append(g.rows, known), append(g.Rows, &r)
		if known.at.After(g.Now) {
			g.Now = known.at
		}
	}
	g.Blocks, k.spare = slices.Clone(k.spare[:need.Blocks]), k.spare[need.Blocks:]
	k.used = g.Blocks[need.Blocks-1]
	g.draw = max(minSpare+3*need.Blocks-len(k.spare), 0)
	return g, true
}
