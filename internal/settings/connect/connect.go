// Package connect goes from settings to servers: those that are set, or else the embedded ones
// of the data directory. It starts none, and links none.
package connect

import (
	"cmp"
	"fmt"
	"path/filepath"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/settings/config"
	"github.com/perdure-dev/perdure/internal/settings/datadir"
)

// DatabaseURL returns the database's URL, which may hold a password.
// If none is set and no worker runs on the data directory, the error is [perdure.ErrUnavailable].
func DatabaseURL(s *config.Settings) (string, error) {
	if s.Database != "" {
		return string(s.Database), nil
	}
	url, err := datadir.Postgres.URL(s.DataDir)
	if err != nil {
		return "", perdure.Errorf(perdure.ErrUnavailable, "cannot find the embedded database: %w", err)
	}
	if url == "" {
		dir, _ := filepath.Abs(s.DataDir)
		return "", perdure.Errorf(perdure.ErrUnavailable, "no database is set, and no worker is running on %s; "+
			"start one, give its directory with --data-dir, or set PERDURE_DATABASE_URL", dir)
	}
	return url, nil
}

// DatabaseName says in words which database the settings lead to. It holds no user and no password.
func DatabaseName(s *config.Settings) string {
	if s.Database == "" {
		dir, _ := filepath.Abs(s.DataDir)
		return "the data directory " + dir
	}
	parsed, err := pgconn.ParseConfig(string(s.Database))
	if err != nil {
		return "a database whose URL cannot be read"
	}
	return fmt.Sprintf("the database %s on %s:%d", cmp.Or(parsed.Database, parsed.User), parsed.Host, parsed.Port)
}
