package sso

import (
	"cmp"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/records/access"
)

type claims map[string]any

// find gives the claim of a name. Failing that, it takes the name for a path such as realm_access.roles.
func (c claims) find(name string) any {
	if value, ok := c[name]; ok {
		return value
	}
	first, rest, _ := strings.Cut(name, ".")
	if inner, ok := c[first].(map[string]any); ok {
		return claims(inner).find(rest)
	}
	return nil
}

func (c claims) text(name string) string {
	text, _ := c.find(name).(string)
	return text
}

func (p *Provider) personOf(token *oidc.IDToken) (access.Person, error) {
	var c claims
	if err := token.Claims(&c); err != nil || token.Subject == "" {
		return access.Person{}, perdure.Errorf(access.ErrUnauthenticated, "the identity provider's token has no subject")
	}
	if verified := c["email_verified"]; verified == false || verified == "false" { // anybody could have typed it
		delete(c, "email")
	}
	person := access.Person{Subject: token.Issuer + " " + token.Subject, Name: cmp.Or(c.text("email"), c.text("preferred_username"), token.Subject)}
	if p.cfg.NameClaim != "" {
		person.Name = cmp.Or(c.text(p.cfg.NameClaim), token.Subject)
	}
	claimed := c.find(cmp.Or(p.cfg.GroupsClaim, "groups"))
	groups, isList := claimed.([]any)
	if !isList {
		groups = []any{claimed}
	}
	for _, group := range groups {
		if name, ok := group.(string); ok && slices.Contains(p.cfg.Groups, name) {
			person.Groups = append(person.Groups, name)
		}
	}
	return person, nil
}
