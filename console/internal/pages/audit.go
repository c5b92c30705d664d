package pages

import (
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/selector"
)

type auditPage struct {
	Filter  selector.Audit
	Mistake string
	Entries []auditEntry
	// First and Next link to other pages, if there are any.
	First, Next string
	Services    []string
	Retention   string
}

type auditEntry struct{ perdure.AuditEntry }

// Link leads to what the entry is about, or is "".
func (e auditEntry) Link() string {
	if ref, err := perdure.ParseRef(e.Ref); err == nil {
		return instancePath(ref.ID())
	}
	if e.Ref == "" {
		return ""
	}
	return link("instances", "service", e.Ref)
}

// Name is what the pages call that.
func (e auditEntry) Name() string {
	if ref, err := perdure.ParseRef(e.Ref); err == nil {
		return nameAt(ref)
	}
	return e.Ref
}

func audit(r request) error {
	ctx, field := r.Context(), func(name string) string { return strings.TrimSpace(r.Form.Get(name)) }
	page := auditPage{Filter: selector.Audit{Since: field("since"), Who: field("who"), Service: field("service"), Ref: field("ref")}}
	retention, err := r.c.AuditRetention(ctx)
	if err != nil {
		return err
	}
	page.Retention = moment.Term(retention)
	page.Services, err = r.c.ServiceNames(ctx)
	if err != nil {
		return err
	}
	if f, err := page.Filter.Filter(); err != nil {
		page.Mistake = err.Error()
	} else if err := page.read(r, f); err != nil {
		return err
	}
	return r.show("audit", frame{Title: "Audit log", Section: "audit", Live: true, Page: page})
}

func (p *auditPage) read(r request, f perdure.AuditFilter) error {
	found, err := r.c.AuditPage(r.Context(), f, client.Paging{After: r.Form.Get("after")})
	for _, e := range found.Items {
		p.Entries = append(p.Entries, auditEntry{e})
	}
	query := p.Filter.Values()
	if r.Form.Get("after") != "" {
		p.First = address("audit", query)
	}
	if found.Next != "" {
		query.Set("after", found.Next)
		p.Next = address("audit", query)
	}
	return err
}

func setAuditRetention(r request) error {
	retention, err := moment.Duration(strings.TrimSpace(r.Form.Get("retention")))
	if err != nil {
		return perdure.Errorf(perdure.ErrInvalid, "retention: %w", err)
	}
	if err := r.c.SetAuditRetention(r.Context(), retention); err != nil {
		return err
	}
	return r.redirect("audit", "saved")
}
