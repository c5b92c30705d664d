package payload

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
	"github.com/perdure-dev/perdure/internal/usercode"
	"github.com/perdure-dev/perdure/store"
)

const (
	keyRefresh = 10 * time.Second
	// keyRetry is the least time between two calls of a source, of which the second is for a key that was missed.
	keyRetry = time.Second
)

// A Key seals values. The nil Key leaves them in the clear.
type Key struct {
	id     string
	secret []byte
}

// ID names the key, and tells nothing of it. It is "" for nil.
func (k *Key) ID() string {
	if k == nil {
		return ""
	}
	return k.id
}

// String keeps the secret out of logs.
func (k *Key) String() string { return "key " + k.ID() }

// Keys are those that a process holds at one moment. They never change. Nil is for a provider that seals nothing.
type Keys struct {
	all []*Key
	// failure is why the source last failed.
	failure error
	missed  chan struct{}
}

// NewKeys checks secrets. One that is listed twice counts once.
func NewKeys(secrets [][]byte) (*Keys, error) {
	keys := &Keys{}
	for n, secret := range secrets {
		if len(secret) != perdure.KeySize {
			return nil, perdure.Errorf(perdure.ErrInvalid, "encryption key %d is %d bytes, and must be %d", n+1, len(secret), perdure.KeySize)
		}
		key := &Key{secret: derive(secret, "perdure values"), id: hex.EncodeToString(derive(secret, "perdure key id")[:keyIDSize])}
		switch same := keys.find(key.id); {
		case same == nil:
			keys.all = append(keys.all, key)
		case !slices.Equal(same.secret, key.secret):
			return nil, perdure.Errorf(perdure.ErrInvalid, "two encryption keys have the id %s by chance; make the new one again", key.id)
		}
	}
	return keys, nil
}

func derive(secret []byte, purpose string) []byte {
	key, _ := hkdf.Key(sha256.New, secret, nil, purpose, perdure.KeySize) // it fails only for other lengths
	return key
}

// IDs names the keys, in their order. The error is why their source last failed.
func (k *Keys) IDs() (ids []string, _ error) {
	for _, key := range k.all {
		ids = append(ids, key.id)
	}
	return ids, k.failure
}

func (k *Keys) find(id string) *Key {
	for _, key := range k.all {
		if key.id == id {
			return key
		}
	}
	return nil
}

// lacks gives the error for a need of one of the keys wanted, and has the source asked again.
func (k *Keys) lacks(subject string, wanted ...string) error {
	pace.Signal(k.missed)
	with, has := "", "has no key"
	if len(wanted) > 0 {
		with = " with the key " + strings.Join(wanted, " or ")
	}
	if ids, _ := k.IDs(); len(ids) > 0 {
		has = "has only " + strings.Join(ids, ", ")
	}
	if k.failure != nil {
		has += fmt.Sprintf(" (%.300s)", k.failure.Error())
	}
	return perdure.Errorf(perdure.ErrNoKey, "%s is encrypted%s, and this process %s; add the key to [encryption] keys", subject, with, has)
}

// A Keyring follows a source of keys. It is safe for concurrent use.
type Keyring struct {
	current atomic.Pointer[Keys]
	stop    context.CancelFunc
	asker   sync.WaitGroup
}

// OpenKeyring asks the source, which may be nil, and goes on asking it until Close. A source that fails
// is no error, since much works without keys. A key of the wrong length is.
func OpenKeyring(ctx context.Context, source perdure.KeySource) (*Keyring, error) {
	r, missed := &Keyring{}, make(chan struct{}, 1)
	r.current.Store(&Keys{missed: missed})
	if source == nil {
		return r, nil
	}
	if err := r.ask(ctx, source); err != nil {
		return nil, err
	}
	ctx, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.asker.Go(func() {
		for pace.Pause(ctx, keyRetry) == nil && pace.PauseOr(ctx, keyRefresh-keyRetry, missed) == nil {
			_ = r.ask(ctx, source) // KeyIDs tells of it
		}
	})
	return r, nil
}

// ask keeps the keys that it has unless it gets good ones. The error is for bad ones.
func (r *Keyring) ask(ctx context.Context, source perdure.KeySource) (bad error) {
	ctx, cancel := context.WithTimeout(ctx, keyRefresh)
	defer cancel()
	var secrets [][]byte
	next := *r.Keys()
	if panicked := usercode.Run(func() { secrets, next.failure = source(ctx) }); panicked != nil {
		next.failure = panicked
	}
	if next.failure == nil {
		var keys *Keys
		keys, bad = NewKeys(secrets)
		if bad == nil {
			next.all = keys.all
		}
		next.failure = bad
	}
	r.current.Store(&next)
	return bad
}

// Keys gives those of now.
func (r *Keyring) Keys() *Keys { return r.current.Load() }

// Close stops asking the source.
func (r *Keyring) Close() {
	if r.stop != nil {
		r.stop()
		r.asker.Wait()
	}
}

// ErrNoEncryption refuses the option encrypt on a provider that would ignore it.
var ErrNoEncryption = perdure.Errorf(perdure.ErrUnsupported, "the store provider cannot encrypt; it must implement store.Encrypter")

// CheckEncrypts refuses a service that encrypts, if the provider cannot.
func CheckEncrypts(provider store.Provider, s perdure.Service) error {
	if _, able := provider.(store.Encrypter); !able && s.Encrypts() {
		return ErrNoEncryption
	}
	return nil
}

// AdoptKeys makes a worker's keys the ones that a service is written with. While the service encrypts,
// they must include one of its present keys: so a worker with a wrong key cannot lock the others out.
func AdoptKeys(s *perdure.Service, ids []string) {
	if !s.Encrypts() || slices.ContainsFunc(ids, func(id string) bool { return slices.Contains(s.Keys, id) }) {
		s.Keys = ids
	}
}
