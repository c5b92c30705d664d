package config

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"slices"
	"time"

	"github.com/perdure-dev/perdure/internal/grant"
)

// OIDC is the table [oidc], and the tables under [groups]. Issuer is empty if there is no single sign-on.
type OIDC struct {
	Issuer, ClientID, URL, Audience string
	ClientSecret                    Secret
	Scopes                          []string
	NameClaim, GroupsClaim          string
	Session                         time.Duration
	// CA is the path of a PEM file.
	CA     string
	Groups map[string]*Group
}

// Group is one table [groups.NAME].
type Group struct {
	Role  string
	Grant grant.Grant

	header entry
	// hasRole is set even if the role names a variable that only a worker has.
	hasRole bool
}

func (l *loader) oidcKeys() map[string]setter {
	o := &l.OIDC
	keys := map[string]setter{
		"issuer": l.address(&o.Issuer, true), "url": l.address(&o.URL, false),
		"client_id": text(l, &o.ClientID), "client_secret": text(l, &o.ClientSecret), "audience": text(l, &o.Audience),
		"name_claim": text(l, &o.NameClaim), "groups_claim": text(l, &o.GroupsClaim),
		"scopes": l.texts(&o.Scopes), "session": l.duration(&o.Session), "ca": l.path(&o.CA),
	}
	for name, set := range keys {
		keys[name] = func(e entry) error {
			err := set(e)
			if _, unset := errors.AsType[unsetError](err); unset && !l.worker {
				return nil
			}
			return err
		}
	}
	return keys
}

// address takes an HTTP URL. Whoever can answer in place of a trusted one can sign in as anybody, so that needs TLS.
func (l *loader) address(to *string, trusted bool) setter {
	return func(e entry) error {
		if err := text(l, to)(e); err != nil {
			return err
		}
		u, err := url.Parse(*to)
		switch {
		case err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" || u.User != nil || u.RawQuery != "" || u.Fragment != "":
			return errors.New("must be an https:// URL, with no user and no query")
		case trusted && u.Scheme == "http" && u.Hostname() != "localhost" && !net.ParseIP(u.Hostname()).IsLoopback():
			return errors.New("must be an https:// URL; plain HTTP is only for this machine")
		}
		return nil
	}
}

// texts takes a list that is not empty.
func (l *loader) texts(to *[]string) setter {
	return func(e entry) error {
		items, _ := e.value.([]any)
		if len(items) == 0 {
			return errors.New(`must be a list with at least one text, such as ["a", "b"]`)
		}
		for i, item := range items {
			value, err := l.text(entry{value: item})
			if err != nil {
				return fmt.Errorf("item %d %w", i+1, err)
			}
			*to = append(*to, value)
		}
		return nil
	}
}

func (l *loader) applyGroup(e entry) error {
	if l.OIDC.Groups == nil {
		l.OIDC.Groups = map[string]*Group{}
	}
	g := l.OIDC.Groups[e.path[1]]
	if g == nil {
		if err := needTable(e); err != nil {
			return err
		}
		g = &Group{header: e}
		l.OIDC.Groups[e.path[1]] = g
	}
	if len(e.path) == deepestTable {
		return nil
	}
	g.hasRole = g.hasRole || e.path[deepestTable] == "role"
	err := l.setForWorker(e, map[string]setter{
		"role":     choice(l, &g.Role, map[string]string{"read": "read", "operate": "operate", "admin": "admin"}),
		"services": l.texts(&g.Grant.Services), "sites": l.texts(&g.Grant.Sites), "no_state": boolean(&g.Grant.NoState),
	})
	if err == nil {
		_, err = g.Grant.Canonical()
	}
	return err
}

// checkOIDC refuses a single sign-on that lacks a part.
func (l *loader) checkOIDC() error {
	table, wanted := l.entries["oidc.issuer"]
	for _, name := range slices.Sorted(maps.Keys(l.OIDC.Groups)) {
		switch g := l.OIDC.Groups[name]; {
		case !wanted:
			return g.header.wrap(errors.New("groups are those of an identity provider; set its issuer under [oidc]"))
		case !g.hasRole:
			return g.header.wrap(errors.New("needs a role: read, operate or admin"))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(l.oidcKeys())) {
		if e, set := l.entries["oidc."+name]; set && !wanted {
			return e.wrap(errors.New("needs an issuer beside it"))
		}
	}
	switch _, hasClient := l.entries["oidc.client_id"]; {
	case wanted && !hasClient:
		return table.wrap(errors.New("needs a client_id beside it"))
	case wanted && len(l.OIDC.Groups) == 0:
		return table.wrap(errors.New(`nobody could sign in; add a table such as [groups.sre], with role = "admin"`))
	}
	return nil
}
