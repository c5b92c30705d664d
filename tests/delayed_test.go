package tests

import (
	"strings"
	"testing"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/testing/testenv"
	"github.com/perdure-dev/perdure/tests/internal/harness"
)

func TestDelayedCommandOfAnEncryptedServiceIsSealedAndNeedsNoKeyToBeWithdrawn(t *testing.T) {
	t.Parallel()
	in := harness.New(t)
	in.Setenv("PERDURE_ENCRYPTION_KEYS", strings.Repeat("A", 43)+"=")
	in.WriteFile("perdure.toml", "[services.vault]\nendpoint = 'pull'\ncommands = ['charge']\nencrypt = true\n")
	in.Worker()
	in.MustCtl("start", "vault/1")
	later := harness.Object[perdure.Command](in, "command", "vault/1", "charge", `"4111-1111"`, "--at", "1h")
	if found := testenv.ColumnsWith(t, in.Getenv("PERDURE_DATABASE_URL"), "perdure_"+in.Getenv("PERDURE_NAMESPACE"), "4111-1111"); len(found) > 0 {
		t.Errorf("the argument can be read in %v", found)
	}

	in.Setenv("PERDURE_ENCRYPTION_KEYS", "")
	if got := harness.Object[perdure.Command](in, "queue"); got.ID != later.ID || got.Type != "charge" || !got.At.Equal(later.At) || got.Argument != nil {
		t.Errorf("without the key the queue has %+v, want %+v", got, later)
	}
	in.MustCtl("queue", "withdraw", "vault/1")
	if got := harness.Object[perdure.Command](in, "command", "show", later.ID.String()); got.State != perdure.CommandDropped {
		t.Errorf("after its withdrawal it is %+v", got)
	}
}
