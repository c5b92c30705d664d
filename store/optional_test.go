package store_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/memory"
	"github.com/perdure-dev/perdure/store/postgres"
)

type everything interface {
	store.Provider
	store.Audits
	store.Census
	store.CustomCommands
	store.ChangeKeeper
	store.CommandRenewer
	store.Dismisser
	store.Encrypter
	store.Feeds
	store.HeaderKeeper
	store.Families
	store.Health
	store.Identified
	store.NamedCommands
	store.OutboxInspector
	store.Repeats
	store.Reports
	store.StepTimes
	store.Survivors
	store.Turns
}

// Ours have every optional interface, and so has a provider that embeds one of ours.
var _ = []everything{(*memory.Store)(nil), (*postgres.Store)(nil), struct{ *postgres.Store }{}}

func TestManualSaysWhatHappensWithoutEachOptionalInterface(t *testing.T) {
	t.Parallel()
	read := func(path string) string {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	manual := read("../docs/providers.md")
	found := regexp.MustCompile(`(?m)^type (\w+) interface`).FindAllStringSubmatch(read("optional.go"), -1)
	if len(found) == 0 {
		t.Fatal("optional.go has no interface")
	}
	for _, name := range found {
		if !strings.Contains(manual, "| `store."+name[1]+"` |") {
			t.Errorf("docs/providers.md has no row for store.%s", name[1])
		}
	}
}
