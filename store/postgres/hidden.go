package postgres

import (
	"time"

	"github.com/perdure-dev/perdure"
)

// The first release would dead-letter a command that it does not know. So to that release such a command looks
// locked for good, by no worker: it neither takes, overwrites nor withdraws it, and hands its announcement back.
// The true time and worker are in columns of their own, and a token of -1 stands for none.
const (
	commandDue    = `coalesce(c.hidden_due_at, c.due_at)`
	commandWorker = `coalesce(c.hidden_worker, c.worker)`
	commandToken  = `greatest(c.token, 0)`
)

var never = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

func hidden(c command) bool {
	switch c.Type {
	case perdure.Suspend, perdure.Resume, perdure.Cancel, perdure.Terminate, perdure.Patch, perdure.Skip, perdure.Goto, perdure.Upgrade:
		return false
	}
	return true
}

// ifHidden chooses a column's value.
func ifHidden[T any](c command, then, otherwise T) T {
	if hidden(c) {
		return then
	}
	return otherwise
}

func storedToken(c command) int64 {
	if c.Token == 0 && hidden(c) {
		return -1
	}
	return int64(c.Token)
}
