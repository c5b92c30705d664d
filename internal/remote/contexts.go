package remote

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/files/textfile"
)

// Contexts is the file of addresses that a person keeps by name.
type Contexts struct {
	InUse    string             `json:"in_use,omitempty"`
	Contexts map[string]Address `json:"contexts"`
}

const (
	// maxContexts is in bytes.
	maxContexts = 1 << 20
	// staleLock is the age at which a lock is taken for that of a killed process. A live one holds it for milliseconds.
	staleLock = 10 * time.Second
)

var contextName = regexp.MustCompile(`^\w[\w.@-]{0,39}$`)

// CheckContextName does not quote a name that it refuses. A token is too long to pass for one.
func CheckContextName(name string) error {
	if !contextName.MatchString(name) {
		return perdure.Errorf(perdure.ErrInvalid, "the name of a context has 1 to 40 ASCII letters, digits and _.@-")
	}
	return nil
}

// Named gives a context's address, or [perdure.ErrNotFound].
func (c Contexts) Named(name string) (Address, error) {
	address, ok := c.Contexts[name]
	if ok {
		return address, nil
	}
	known := strings.Join(slices.Sorted(maps.Keys(c.Contexts)), ", ")
	return address, cmp.Or(CheckContextName(name),
		perdure.Errorf(perdure.ErrNotFound, "there is no context %s; 'ctl context add' makes one, and now there are: %s", name, cmp.Or(known, "none")))
}

func contextsPath() (string, error) {
	if path := os.Getenv("PERDURE_CONTEXTS_FILE"); path != "" {
		return path, nil
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", perdure.Errorf(perdure.ErrInvalid, "there is no place to keep contexts (%w); set PERDURE_CONTEXTS_FILE", err)
	}
	return filepath.Join(dir, "perdure", "contexts.json"), nil
}

// ReadContexts reads the file. A user who has none, or no home, has no contexts.
func ReadContexts() (Contexts, error) {
	path, homeless := contextsPath()
	if _, hidden := os.Lstat(path); homeless != nil || hidden != nil {
		return Contexts{}, nil //nolint:nilerr // ctl must go on working on the database for such a user
	}
	return readContexts(path)
}

func readContexts(path string) (all Contexts, _ error) {
	all.Contexts = map[string]Address{}
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return all, nil
	}
	if err != nil {
		return all, perdure.Errorf(perdure.ErrInvalid, "the contexts cannot be read: %w", err)
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Size() > 0 && info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows" {
		return all, perdure.Errorf(perdure.ErrInvalid, "%s holds tokens, and is open to other users; run: chmod 600 %[1]s", path)
	}
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), maxContexts+1))
	if err == nil && len(strings.TrimSpace(string(text))) == 0 {
		return all, nil
	}
	// The parser's own message could quote a part of a token.
	if err != nil || len(text) > maxContexts || json.Unmarshal(text, &all) != nil || all.Contexts == nil {
		return Contexts{}, perdure.Errorf(perdure.ErrInvalid, "%s is not a file of contexts as ctl writes it; mend it, or delete it and add them again", path)
	}
	for name, address := range all.Contexts {
		if address.URL == "" { // it would lead to the database
			return Contexts{}, perdure.Errorf(perdure.ErrInvalid, "%s: the context %.40q has no url", path, name)
		}
	}
	return all, nil
}

// UpdateContexts changes the file, whole or not at all, and one process at a time. Only its owner can ever read it.
func UpdateContexts(change func(*Contexts) error) (Contexts, error) {
	path, err := contextsPath()
	if err != nil {
		return Contexts{}, err
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	next, err := lockFile(path + ".lock")
	if err != nil {
		return Contexts{}, fmt.Errorf("the contexts cannot be written: %w", err)
	}
	all, err := readContexts(path)
	if err == nil {
		err = change(&all)
	}
	if err == nil {
		encoder := json.NewEncoder(next)
		encoder.SetIndent("", "  ")
		err = errors.Join(encoder.Encode(all), next.Sync())
	}
	err = cmp.Or(err, next.Close())
	if err == nil {
		err = os.Rename(next.Name(), path)
	}
	if err != nil {
		_ = os.Remove(next.Name())
	}
	return all, err
}

// lockFile creates the file that will become the new one. As in git, to have created it is the lock.
func lockFile(path string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if !errors.Is(err, fs.ErrExist) {
			return file, err
		}
		if info, err := os.Lstat(path); err == nil && time.Since(info.ModTime()) > staleLock || time.Since(began) > 2*staleLock {
			return nil, fmt.Errorf("another ctl is changing them, or was killed while it did; if none runs, delete %s", path)
		}
	}
}
