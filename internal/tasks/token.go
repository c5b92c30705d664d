// Package tasks is how work reaches an external service and its answer comes back: the calls that steps
// make, the tokens that they carry, and the steps and commands that services pull.
package tasks

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/store"
)

// A kind says what a token is for. The numbers are in tokens that services hold.
type kind uint8

const (
	pushedStep kind = iota + 1
	pulledStep
	pulledCommand
)

// A Token names one attempt. Its text is signed, so nothing has to be stored before it is handed out.
type Token struct {
	Service perdure.ServiceName
	claims
}

// claims is the part of a token that has a fixed size.
type claims struct {
	Kind kind
	// Instance is the flow of a step, or the instance of a command. Created tells a flow from others that have had its key.
	Instance perdure.ID
	Created  int64
	// Key and Number are a step's ticket, or a command's id and attempt.
	Key    uuid.UUID
	Number int64
	// These are for what was pulled. Fence is the revision of the step's Offer, or the token of the command's lock.
	Offer perdure.ID
	Fence int64
	Lock  time.Duration
}

func stepClaims(k kind, flow perdure.ID, created time.Time, ticket interp.Ticket) claims {
	key, number := ticket.Parts()
	id, _ := uuid.Parse(key) // the interpreter made it
	return claims{Kind: k, Instance: flow, Created: created.UnixMicro(), Key: id, Number: int64(number)}
}

func (c claims) ticket() interp.Ticket { return interp.NewTicket(c.Key.String(), int(c.Number)) }

const (
	signatureSize = 16
	// The document that holds the installation's secret.
	secretCollection, secretName = "tasks", "secret"
	// secretLife is how long a process trusts its copy, which a restore from a backup can outdate.
	secretLife = time.Minute
)

var (
	tokenEncoding = base64.RawURLEncoding.Strict()
	errNoToken    = perdure.Errorf(perdure.ErrNotFound, "that is no token of this installation; give the whole of the token that came with the step or the command")
)

// A signer writes and checks tokens, with a secret that the first process to need one makes up.
type signer struct {
	store  store.Provider
	cached atomic.Pointer[secret]
}

type secret struct {
	key    []byte
	readAt time.Time
}

func (s *signer) secret(ctx context.Context) (*secret, error) {
	if cached := s.cached.Load(); cached != nil && time.Since(cached.readAt) < secretLife {
		return cached, nil
	}
	stored, err := s.store.Documents(ctx, secretCollection, secretName)
	key := stored[secretName]
	if err == nil && key == nil {
		err = s.store.UpdateDocument(ctx, secretCollection, secretName, func(old []byte, _ time.Time) ([]byte, error) {
			key = old
			if old == nil {
				key = []byte(`"` + rand.Text() + rand.Text() + `"`)
			}
			return key, nil
		})
	}
	if err != nil {
		return nil, err
	}
	fresh := &secret{key, time.Now()}
	s.cached.Store(fresh)
	return fresh, nil
}

func (s *secret) signature(data []byte) []byte {
	mac := hmac.New(sha256.New, s.key)
	mac.Write(data)
	return mac.Sum(nil)[:signatureSize]
}

func (s *secret) write(t Token) string {
	data, _ := binary.Append(make([]byte, 0, 128), binary.BigEndian, &t.claims) // it has a fixed size
	data = append(data, t.Service.String()...)
	return tokenEncoding.EncodeToString(append(data, s.signature(data)...))
}

func (s *secret) read(text string) (t Token, err error) {
	data, err := tokenEncoding.DecodeString(text)
	end := len(data) - signatureSize
	if err != nil || end < 0 || !hmac.Equal(data[end:], s.signature(data[:end])) {
		return t, errNoToken
	}
	size, err := binary.Decode(data[:end], binary.BigEndian, &t.claims)
	if err == nil {
		t.Service, err = perdure.ParseServiceName(string(data[size:end]))
	}
	return t, err
}
