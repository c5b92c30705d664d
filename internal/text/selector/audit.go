package selector

import (
	"net/url"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

// Audit is the text of a filter of the audit log.
type Audit struct {
	Since   string `query:"since" doc:"A time, or a duration meaning ago. To follow, give a time, and the same one each time."`
	Who     string `query:"who" doc:"The actor."`
	Service string `query:"service" doc:"In any site, unless written site:service."`
	Ref     string `query:"ref" doc:"[site:]service/key of an instance or a job."`
}

// AuditOf is the reverse of [Audit.Filter].
func AuditOf(f perdure.AuditFilter) Audit {
	a := Audit{Who: f.Actor}
	if !f.Since.IsZero() {
		a.Since = f.Since.UTC().Format(time.RFC3339Nano)
	}
	if len(f.Services) > 0 {
		a.Service = strings.TrimPrefix(f.Services[0].Site+":"+f.Services[0].Service, ":")
	}
	if f.Ref != (perdure.Ref{}) {
		a.Ref = f.Ref.String()
	}
	return a
}

// Values gives the fields that are set, as a URL has them.
func (a Audit) Values() url.Values {
	form := url.Values{}
	for name, text := range map[string]string{"since": a.Since, "who": a.Who, "service": a.Service, "ref": a.Ref} {
		if text != "" {
			form.Set(name, text)
		}
	}
	return form
}

// Filter parses and checks it.
func (a Audit) Filter() (f perdure.AuditFilter, err error) {
	f.Actor = a.Who
	if a.Since != "" {
		f.Since, err = moment.Parse(a.Since, moment.Ago)
		if err != nil {
			return f, perdure.Errorf(perdure.ErrInvalid, "since: %w", err)
		}
	}
	if a.Service != "" {
		of, err := Selector{Service: a.Service}.Filter()
		if err != nil {
			return f, err
		}
		f.Services = []perdure.ServiceName{{Site: of.Site, Service: of.Service}}
	}
	if a.Ref != "" {
		f.Ref, err = perdure.ParseRef(a.Ref)
		if err != nil {
			return f, err
		}
	}
	return f, perdure.CheckText("actor", a.Who, perdure.MaxKey)
}
