package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/remote"
)

// Check makes no connection.
func TestPlainHTTPIsOnlyForLoopback(t *testing.T) {
	t.Parallel()
	for url, allowed := range map[string]bool{
		"http://127.0.0.1:7420": true, "http://[::1]:7420/ops/": true, "HTTP://LocalHost": true, "https://perdure.invalid": true,
		"http://perdure.invalid": false, "http://192.0.2.1": false, "http://0.0.0.0": false, "http://localhost.invalid": false,
		"http://127.0.0.1.invalid": false, "http://127.0.0.1@perdure.invalid": false, "perdure.invalid:7420": false, "https://": false,
	} {
		if err := (remote.Address{URL: url}).Check(); (err == nil) != allowed || err != nil && !errors.Is(err, perdure.ErrInvalid) {
			t.Errorf("%s gives %v", url, err)
		}
	}
}

func TestContextsThatAreAddedAtOnceAreAllKept(t *testing.T) {
	t.Setenv("PERDURE_CONTEXTS_FILE", filepath.Join(t.TempDir(), "new", "contexts.json"))
	var adding sync.WaitGroup
	for i := range 5 {
		adding.Go(func() {
			_, err := remote.UpdateContexts(func(all *remote.Contexts) error {
				all.Contexts[fmt.Sprint("c", i)] = remote.Address{URL: "https://perdure.invalid"}
				return nil
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	adding.Wait()
	if all, err := remote.ReadContexts(); err != nil || len(all.Contexts) != 5 {
		t.Errorf("the file has %v, %v", all, err)
	}
}

func TestDamagedFileOfContextsIsNeitherQuotedNorOverwritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "contexts.json")
	t.Setenv("PERDURE_CONTEXTS_FILE", path)
	for _, text := range []string{`{"contexts":{"a":{"url":"https://a.invalid","token":"SECRET`, `{"in_use":"a","contexts":{"a":{"token":"SECRET"}}}`, `["SECRET"]`} {
		must(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := remote.UpdateContexts(func(*remote.Contexts) error { return nil })
		after, _ := os.ReadFile(path)
		if !errors.Is(err, perdure.ErrInvalid) || strings.Contains(err.Error(), "SECRET") || string(after) != text {
			t.Errorf("%s gives %v, and becomes %s", text, err, after)
		}
	}
}
