package memory

import (
	"bytes"
	"context"
	"slices"

	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/internal/storecore"
)

func (i *instance) appendPast(p store.PastState) {
	p.Number = 1
	if len(i.past) > 0 {
		p.Number += i.past[len(i.past)-1].Number
	}
	through := p.Number - int64(p.Keep)
	p.Keep, p.Data = 0, bytes.Clone(p.Data)
	i.past = append(slices.DeleteFunc(slices.Clone(i.past), func(old store.PastState) bool { return !old.Pinned && old.Number <= through }), p)
}

// KeepsPast implements [store.PastKeeper].
func (s *Store) KeepsPast(through store.Provider) bool { return through == store.Provider(s) }

// Past implements [store.PastKeeper].
func (s *Store) Past(ctx context.Context, q store.PastQuery) (past []store.PastState, _ error) {
	limit, err := storecore.CheckLimit(q.Limit)
	if err != nil {
		return nil, err
	}
	defer s.db.lock()()
	i := s.db.instances[q.ID]
	if i == nil || !i.CreatedAt.Equal(q.CreatedAt) {
		return nil, ctx.Err()
	}
	for _, p := range slices.Backward(i.past) {
		if (q.Before == 0 || p.Number < q.Before) && len(past) < limit {
			p.Data = bytes.Clone(p.Data)
			past = append(past, p)
		}
	}
	return past, ctx.Err()
}
