package hosting

import "errors"

// ErrCrossed is the error of a Transact that was rolled back because a cancel came after
// the [Save.Commands] that it gave. The lock is still held.
var ErrCrossed = errors.New("a cancel came before the transaction could commit")
