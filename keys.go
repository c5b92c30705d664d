package perdure

import "context"

// KeySize is the length in bytes of an encryption key.
const KeySize = 32

// KeySource gives the keys for the services that have the option encrypt, each of [KeySize] bytes. The first
// one writes, and all of them read. It is called when the store is opened, and about every 10 s from then on.
// After an error the keys that it gave last stay in use.
type KeySource func(ctx context.Context) ([][]byte, error)

// Encryption is what a store or a client needs to read and write the data of the services that encrypt.
type Encryption struct {
	Keys KeySource
	// Services are taken to encrypt while the store says nothing of their option encrypt, as before their first
	// worker starts. Without keys their data is then refused with [ErrNoKey], and never stored in the clear.
	Services []ServiceName
}

// ErrNoKey refuses to read or write the data of a service that encrypts, in a process that lacks its key. Nothing was changed.
var ErrNoKey = &Error{"no_key", "this process lacks the encryption key"}

// Encrypts reports whether the option encrypt is on.
func (s Service) Encrypts() bool { return s.Setting(OptionEncrypt).Value == "true" }
