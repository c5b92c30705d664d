package pages

import (
	"context"
	"slices"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/insight"
	"github.com/perdure-dev/perdure/flow/flowdoc"
)

func services(r request) error {
	rows, err := serviceRows(r)
	if err != nil {
		return err
	}
	return r.show("services", frame{Title: "Services", Section: "services", Live: true, Page: struct{ Services []serviceRow }{rows}})
}

type servicePage struct {
	serviceRow
	Settings    []optionRow
	Breakpoints []client.Breakpoint
	// HasDocument says that it is a flow with a version in YAML or JSON.
	HasDocument bool
	// Form is that of the settings.
	Form *form
}

func readService(r request) (page servicePage, err error) {
	name, err := perdure.ParseServiceName(r.PathValue("service"))
	if err != nil {
		return page, err
	}
	page.Service, err = r.c.Service(r.Context(), name)
	if err != nil {
		return page, err
	}
	backlog, err := insight.Backlog(r.Context(), r.c)
	if err != nil {
		return page, err
	}
	if page.Kind == perdure.KindFlow {
		_, missing := flowdoc.Show(r.Context(), r.c, name, 0)
		page.HasDocument = missing == nil
	}
	page.Breakpoints, err = r.c.Breakpoints(r.Context())
	page.Breakpoints = slices.DeleteFunc(page.Breakpoints, func(b client.Breakpoint) bool { return b.ServiceName != name })
	page.Settings, page.Oldest, page.Form = optionRows(page.Service), backlog[name], r.typed()
	return page, err
}

// LatestChanges has the latest first.
func (p servicePage) LatestChanges() []perdure.ServiceChange {
	changes := slices.Clone(p.Changes)
	slices.Reverse(changes)
	return changes
}

func service(r request) error {
	page, err := readService(r)
	if err != nil {
		return err
	}
	return r.show("service", frame{Title: page.String(), Section: "services", Live: true, Page: page})
}

// holding gives the handler that holds or releases a service.
func holding(change func(*client.Client, context.Context, perdure.ServiceName) error) func(request) error {
	return func(r request) error {
		name, err := perdure.ParseServiceName(r.PathValue("service"))
		if err == nil {
			err = change(r.c, r.Context(), name)
		}
		if err != nil {
			return err
		}
		return r.redirect("services/"+name.String(), "saved")
	}
}
