package store

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
)

// CommandRenewer is optional. Without it a heartbeat for a command that was pulled is refused with [perdure.ErrUnsupported].
type CommandRenewer interface {
	// RenewCommand makes the lock on an instance's command end after term from now. An expired lock that
	// nobody has replaced is renewed too. The error is [ErrCommandLost] if the token is not the command's.
	RenewCommand(ctx context.Context, instance perdure.ID, token Token, term time.Duration) error
}
