package gate

import (
	"context"
	"fmt"
	"net/http"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/grant"
	"github.com/perdure-dev/perdure/internal/ops"
)

// GrantOf gives the grant of a request's visitor, or nil.
func GrantOf(ctx context.Context) *grant.Grant { return (*grant.Grant)(VisitOf(ctx).Grant) }

// keepToGrant refuses a request that its route's rule, or what its path names, puts outside the visitor's grant.
func keepToGrant(r *http.Request, route Route) error {
	g, rule := GrantOf(r.Context()), route.Rule()
	switch {
	case g == nil:
		return nil
	case rule == Unlimited, rule == NoRule:
		return g.CheckUnlimited()
	case rule == NeedsState && g.HidesState():
		return g.CheckState()
	case !g.Narrow():
		return nil
	}
	if text := r.PathValue("service"); text != "" {
		name, err := perdure.ParseServiceName(text)
		if err == nil {
			err = g.Check(name)
		}
		if err != nil {
			return fmt.Errorf("path.service: %w", err)
		}
	}
	if text := r.PathValue("id"); text != "" {
		return checkInstance(r.Context(), text, r.Method == http.MethodGet || rule == Controls)
	}
	return nil
}

// checkInstance refuses an instance outside the visitor's grant. A ref tells its service, so that is forbidden whether it
// exists or not. An id does not, so that is not found. An id is of one service for good, and so the check cannot grow stale.
func checkInstance(ctx context.Context, text string, systemToo bool) error {
	target, err := client.ParseTarget(text)
	if err != nil {
		return fmt.Errorf("path.id: %w", err)
	}
	ref := target.Ref
	if ref == (perdure.Ref{}) || ref.Site == perdure.SystemSite {
		visitor := ops.Of(VisitOf(ctx).Client)
		records, err := visitor.Records(ctx, target.ID)
		if err != nil {
			return err
		}
		found, reached := records[target.ID]
		if !reached {
			return target.Explain(visitor.ExplainDeletion(ctx, target.ID, visitor.Missing(target.ID)))
		}
		ref = found.Ref
	}
	if ref.Site == perdure.SystemSite && systemToo {
		return nil
	}
	return GrantOf(ctx).Check(ref.ServiceName())
}
