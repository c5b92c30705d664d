package client

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/config"
	"github.com/perdure-dev/perdure/store"
)

func openProvider(context.Context, *config.Settings, bool) (store.Provider, error) {
	return nil, perdure.ErrUnsupported // TEMPORARY, until store/postgres is in the tree
}

func checkDatabase(context.Context, *config.Settings) []Check {
	return []Check{failed("database", perdure.ErrUnsupported)}
}
