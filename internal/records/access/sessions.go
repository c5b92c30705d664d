package access

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/perdure-dev/perdure/store"
)

const (
	sessionPrefix   = "pds_"
	sessionLifetime = 7 * 24 * time.Hour
	// maxSessions is for each token. The oldest makes way.
	maxSessions = 100
)

type session struct {
	Hash      string    `json:"hash"`
	ExpiresAt time.Time `json:"expires_at"`
}

// SignIn trades a token's secret for that of a session, so that a browser need not keep the token.
// A session lasts for seven days, or until the token ends. The error is [ErrUnauthenticated].
func SignIn(ctx context.Context, s store.Provider, tokenSecret string) (sessionSecret string, expires time.Time, err error) {
	token, err := Authenticate(ctx, s, tokenSecret)
	if err != nil {
		return "", expires, err
	}
	sessionSecret = sessionPrefix + idOf(token.Name) + rand.Text()
	err = update(ctx, s, token.Name, func(t *document, now time.Time) error {
		if !t.matches(t.Hash, tokenSecret) { // it was revoked and made anew meanwhile
			return ErrUnauthenticated
		}
		expires = now.Add(sessionLifetime)
		if !t.ExpiresAt.IsZero() && t.ExpiresAt.Before(expires) {
			expires = t.ExpiresAt
		}
		live := slices.DeleteFunc(t.Sessions, func(s session) bool { return !now.Before(s.ExpiresAt) })
		live = append(live, session{t.digest(sessionSecret), expires})
		t.Sessions = live[max(0, len(live)-maxSessions):]
		return nil
	})
	if err != nil {
		return "", time.Time{}, err
	}
	return sessionSecret, expires, nil
}

// SignedIn gives the token that a live session was made with, or [ErrUnauthenticated].
func SignedIn(ctx context.Context, s store.Provider, sessionSecret string) (Token, error) {
	t, err := behind(ctx, s, sessionPrefix, sessionSecret)
	if err != nil {
		return Token{}, err
	}
	i := slices.IndexFunc(t.Sessions, func(s session) bool { return t.matches(s.Hash, sessionSecret) })
	if i < 0 {
		return Token{}, ErrUnauthenticated
	}
	return unexpired(ctx, s, t.Token, t.Sessions[i].ExpiresAt)
}

// SignOut ends a session, unless it has ended already.
func SignOut(ctx context.Context, s store.Provider, sessionSecret string) error {
	token, err := SignedIn(ctx, s, sessionSecret)
	if err == nil {
		err = update(ctx, s, token.Name, func(t *document, _ time.Time) error {
			t.Sessions = slices.DeleteFunc(t.Sessions, func(s session) bool { return t.matches(s.Hash, sessionSecret) })
			return nil
		})
	}
	if errors.Is(err, ErrUnauthenticated) {
		return nil
	}
	return err
}

func update(ctx context.Context, s store.Provider, name string, change func(*document, time.Time) error) error {
	return s.UpdateDocument(ctx, collection, idOf(name), func(old []byte, now time.Time) ([]byte, error) {
		if old == nil {
			return nil, ErrUnauthenticated
		}
		t, err := decode(old)
		if err != nil {
			return nil, err
		}
		if err := change(&t, now); err != nil {
			return nil, err
		}
		return json.Marshal(t)
	})
}
