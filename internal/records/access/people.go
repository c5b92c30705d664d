package access

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure/store"
)

const (
	people       = "people"
	personPrefix = "pdp_"
)

// Person is somebody whom an identity provider has vouched for.
type Person struct {
	// Subject is the provider's own id, which outlasts a change of name.
	Subject string   `json:"subject"`
	Name    string   `json:"name"`
	Groups  []string `json:"groups"`
}

// personDocument has the groups of the latest sign-in, and those count for all the sessions.
type personDocument struct {
	Person
	Sessions []session `json:"sessions"`
}

func (d *personDocument) find(sessionSecret string) int {
	return slices.IndexFunc(d.Sessions, func(s session) bool { return Token{}.matches(s.Hash, sessionSecret) })
}

// IsPersons reports whether a session's secret comes from [SignInPerson].
func IsPersons(sessionSecret string) bool { return strings.HasPrefix(sessionSecret, personPrefix) }

// SignInPerson begins a session. For a person with no groups it ends all of theirs instead, and gives "".
func SignInPerson(ctx context.Context, s store.Provider, p Person, lifetime time.Duration) (sessionSecret string, err error) {
	if len(p.Groups) > 0 {
		sessionSecret = personPrefix + idOf(p.Subject) + rand.Text()
	}
	return sessionSecret, updatePerson(ctx, s, p.Subject, func(d *personDocument, now time.Time) {
		live := slices.DeleteFunc(d.Sessions, func(s session) bool { return !now.Before(s.ExpiresAt) })
		live = append(live, session{hashOf(sessionSecret), now.Add(lifetime)})
		if d.Subject != p.Subject { // the name of a document is a short hash, which two could share
			live = live[len(live)-1:]
		}
		d.Person, d.Sessions = p, live[max(0, len(live)-maxSessions):]
	})
}

// SignedInPerson gives the person of a live session, or [ErrUnauthenticated].
func SignedInPerson(ctx context.Context, s store.Provider, sessionSecret string) (Person, error) {
	data, err := named(ctx, s, people, personPrefix, sessionSecret)
	if err != nil {
		return Person{}, err
	}
	var d personDocument
	if err := json.Unmarshal(data, &d); err != nil {
		return Person{}, fmt.Errorf("a stored session is corrupt: %w", err)
	}
	i := d.find(sessionSecret)
	if i < 0 {
		return Person{}, ErrUnauthenticated
	}
	return unexpired(ctx, s, d.Person, d.Sessions[i].ExpiresAt)
}

// SignOutPerson ends a session, unless it has ended already.
func SignOutPerson(ctx context.Context, s store.Provider, sessionSecret string) error {
	p, err := SignedInPerson(ctx, s, sessionSecret)
	if errors.Is(err, ErrUnauthenticated) {
		return nil
	}
	if err != nil {
		return err
	}
	return updatePerson(ctx, s, p.Subject, func(d *personDocument, _ time.Time) {
		if i := d.find(sessionSecret); i >= 0 {
			d.Sessions = slices.Delete(d.Sessions, i, i+1)
		}
	})
}

// updatePerson removes the document of one who is left with no session or no group.
func updatePerson(ctx context.Context, s store.Provider, subject string, change func(*personDocument, time.Time)) error {
	return s.UpdateDocument(ctx, people, idOf(subject), func(old []byte, now time.Time) ([]byte, error) {
		var d personDocument
		_ = json.Unmarshal(old, &d) // one that is missing or corrupt starts afresh
		change(&d, now)
		if len(d.Sessions) == 0 || len(d.Groups) == 0 {
			return nil, nil
		}
		return json.Marshal(d)
	})
}
