package client

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"slices"
	"time"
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
func (c *Client) SignIn(ctx context.Context, tokenSecret string) (sessionSecret string, expires time.Time, err error) {
	token, err := c.Authenticate(ctx, tokenSecret)
	if err != nil {
		return "", expires, err
	}
	sessionSecret = sessionPrefix + tokenID(token.Name) + rand.Text()
	err = c.changeToken(ctx, token.Name, func(t *storedToken, now time.Time) error {
		if !matches(t.Hash, tokenSecret) { // it was revoked and made anew meanwhile
			return ErrUnauthenticated
		}
		if expires = now.Add(sessionLifetime); !t.ExpiresAt.IsZero() && t.ExpiresAt.Before(expires) {
			expires = t.ExpiresAt
		}
		live := slices.DeleteFunc(t.Sessions, func(s session) bool { return !now.Before(s.ExpiresAt) })
		live = append(live, session{hashOf(sessionSecret), expires})
		t.Sessions = live[max(0, len(live)-maxSessions):]
		return nil
	})
	if err != nil {
		return "", time.Time{}, err
	}
	return sessionSecret, expires, nil
}

// SignedIn gives the token that a live session was made with, or [ErrUnauthenticated].
func (c *Client) SignedIn(ctx context.Context, sessionSecret string) (Token, error) {
	t, err := c.tokenBehind(ctx, sessionPrefix, sessionSecret)
	if err != nil {
		return Token{}, err
	}
	i := slices.IndexFunc(t.Sessions, func(s session) bool { return matches(s.Hash, sessionSecret) })
	if i < 0 {
		return Token{}, ErrUnauthenticated
	}
	return c.unexpired(ctx, t.Token, t.Sessions[i].ExpiresAt)
}

// SignOut ends a session, unless it has ended already.
func (c *Client) SignOut(ctx context.Context, sessionSecret string) error {
	token, err := c.SignedIn(ctx, sessionSecret)
	if err == nil {
		err = c.changeToken(ctx, token.Name, func(t *storedToken, _ time.Time) error {
			t.Sessions = slices.DeleteFunc(t.Sessions, func(s session) bool { return matches(s.Hash, sessionSecret) })
			return nil
		})
	}
	if errors.Is(err, ErrUnauthenticated) {
		return nil
	}
	return err
}

func (c *Client) changeToken(ctx context.Context, name string, change func(*storedToken, time.Time) error) error {
	return c.store().UpdateDocument(ctx, tokenCollection, tokenID(name), func(old []byte, now time.Time) ([]byte, error) {
		if old == nil {
			return nil, ErrUnauthenticated
		}
		t, err := decodeToken(old)
		if err != nil {
			return nil, err
		}
		if err := change(&t, now); err != nil {
			return nil, err
		}
		return json.Marshal(t)
	})
}
