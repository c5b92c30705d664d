package embedded

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	embeddedpostgres "github.com/fergusstrange/embedded-postgres"
)

const downloadTimeout = 10 * time.Minute

// pinned holds the version to download for data of each major version, and under 0 for new data.
var pinned = map[int]embeddedpostgres.PostgresVersion{
	0:  embeddedpostgres.V18,
	15: embeddedpostgres.V15,
	16: embeddedpostgres.V16,
	17: embeddedpostgres.V17,
	18: embeddedpostgres.V18,
}

// download returns the folder of the pinned programs, fetching them unless the cache has them.
// They are unpacked aside and moved in whole, so several processes may download at once.
func (p *Programs) download(ctx context.Context, major int, log *slog.Logger) (string, error) {
	version, ok := pinned[major]
	switch {
	case !ok:
		return "", errors.New("no such version is on offer")
	case p.Cache == "":
		return "", errors.New("there is no cache folder, as $HOME is not set")
	}
	final := filepath.Join(p.Cache, "postgresql-"+string(version))
	bin := filepath.Join(final, "bin")
	if _, err := os.Stat(bin); err == nil {
		return bin, nil
	}
	if p.Mirror == "off" {
		return "", errors.New("turned off by PERDURE_POSTGRES_MIRROR")
	}
	if err := errors.Join(os.MkdirAll(p.Cache, 0o755), os.Chmod(p.Cache, 0o755)); err != nil {
		return "", err
	}
	draft, err := os.MkdirTemp(p.Cache, "draft-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(draft) }()

	log.Info("PostgreSQL is not installed; downloading it", "version", string(version), "to", final)
	unpacked := filepath.Join(draft, "unpacked")
	fetched := make(chan error, 1)
	// The library takes no context, so a download that is given up runs on until its connection ends.
	go func() { fetched <- fetch(version, p.Mirror, draft, unpacked) }()
	select {
	case err = <-fetched:
	case <-ctx.Done():
		err = context.Cause(ctx)
	case <-time.After(downloadTimeout):
		err = fmt.Errorf("not finished after %s", downloadTimeout)
	}
	if err == nil {
		err = openToAll(unpacked)
	}
	if err != nil {
		return "", err
	}
	if err := os.Rename(unpacked, final); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	return bin, nil
}

// fetch has the library download, verify and unpack PostgreSQL. It offers that only as the first part of
// starting a server, which it cannot do as root. So it is given a data folder that ends in a dot, which
// cannot be removed: clearing that folder is its next step, and there it stops.
func fetch(version embeddedpostgres.PostgresVersion, mirror, scratch, unpacked string) error {
	cfg := embeddedpostgres.DefaultConfig().Version(version).Port(0).Logger(io.Discard).
		CachePath(scratch).BinariesPath(unpacked).
		RuntimePath(filepath.Join(scratch, "runtime")).DataPath(scratch + "/runtime/.")
	if mirror != "" {
		cfg = cfg.BinaryRepositoryURL(strings.TrimRight(mirror, "/"))
	}
	err := embeddedpostgres.NewDatabase(cfg).Start()
	if err == nil || strings.HasPrefix(err.Error(), "unable to clean up data directory") {
		return nil
	}
	if u, parseErr := url.Parse(mirror); parseErr == nil && u.User != nil {
		return errors.New(strings.ReplaceAll(err.Error(), u.User.String()+"@", ""))
	}
	return err
}

// openToAll undoes the umask, for the server's account has to read and run these files.
func openToAll(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type()&fs.ModeSymlink != 0 {
			return err
		}
		return os.Chmod(path, 0o755)
	})
}
