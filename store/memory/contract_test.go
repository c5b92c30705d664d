package memory_test

import (
	"testing"

	"github.com/perdure-dev/perdure/store"
	"github.com/perdure-dev/perdure/store/memory"
	"github.com/perdure-dev/perdure/store/storetest"
)

func TestContract(t *testing.T) {
	t.Parallel()
	storetest.Run(t, func(*testing.T) store.Provider { return memory.New() })
}
