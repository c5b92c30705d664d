package postgres

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/grant"
)

// within gives the conditions under which a row of a table is in a service that a grant covers.
func (p *params) within(g *grant.Grant, table string) []string {
	if !g.Narrow() {
		return nil
	}
	names := column(g.Names(), func(n perdure.ServiceName) string { return n.Site + ":" + n.Service })
	return []string{"(" + table + ".site = any (" + p.add(append([]string{}, g.Sites...)) + "::text[]) or " +
		table + ".site || ':' || " + table + ".service = any (" + p.add(names) + "::text[]))"}
}

// hinted is within for the grant that the context hints at.
func (p *params) hinted(ctx context.Context, table string) []string {
	return p.within(grant.Hinted(ctx), table)
}
