package postgres

import (
	"context"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

// Misremembered compares each row that s would base a guess on with a read of it, if the guess would be taken for right.
func Misremembered(ctx context.Context, s *Store) (diffs []string, compared int) {
	s.db.known.mu.Lock()
	known := s.db.known.rows
	s.db.known.rows = nil
	s.db.known.mu.Unlock()
	for id, k := range known {
		found, err := s.db.Peek(ctx, storecore.Need{IDs: []perdure.ID{id}})
		if err != nil || len(found.Rows) == 0 || found.Rows[0].Place != k.row.Place {
			continue
		}
		compared++
		if diff := cmp.Diff(*found.Rows[0], *k.row, cmpopts.EquateEmpty()); diff != "" {
			diffs = append(diffs, diff)
		}
	}
	return diffs, compared
}

// SealedColumns names every column that is encrypted, as "table.column".
func SealedColumns() []string {
	return append(column(sealedColumns, func(c sealedColumn) string { return c.table + "." + c.name }),
		"instances.state_binary", "instances.progress", "instances.participant_data", "instances.result", "outbox.payload")
}
