package postgres_test

import (
	"context"
	"testing"

	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/postgres"
	"github.com/perdure-dev/perdure/store/storetest"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestContract(t *testing.T) {
	t.Parallel()
	storetest.Run(t, func(t *testing.T) store.Provider {
		p, err := postgres.Open(t.Context(), postgres.Config{URL: testenv.Postgres(t), Namespace: testenv.Namespace(t), Migrate: true})
		if err != nil {
			t.Fatal(err)
		}
		return remembering{p, t}
	})
}

// remembering checks, as it closes, the rows that its guesses would rest on.
type remembering struct {
	*postgres.Store
	t *testing.T
}

func (p remembering) Close() {
	if diffs, _ := postgres.Misremembered(context.Background(), p.Store); len(diffs) > 0 {
		p.t.Errorf("rows are remembered wrongly: %s", diffs)
	}
	p.Store.Close()
}

func (p remembering) AllowChanges(ctx context.Context, through store.Provider) (bool, error) {
	if through == store.Provider(p) {
		through = p.Store
	}
	return p.Store.AllowChanges(ctx, through)
}
