package pages

import (
	"context"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
)

// job is a job with its counts, as the meter of an action shows them.
type job struct {
	client.Job
	Meter progress
}

func jobOf(j client.Job) job {
	words := verbs[j.Action.Verb]
	if j.Action.Verb == ops.RotateKeys {
		words = wording{Label: "Rotate the keys of", Noun: "value"}
	}
	return job{j, progress{plan: plan{wording: words}, Summary: j.Summary, Expected: j.Total, Ended: j.Condition == perdure.Succeeded}}
}

// Unreached counts, of those that matched at first, the ones that a job which was cut short never came to.
func (j job) Unreached() int64 {
	if j.Status != perdure.Completed || j.Condition == perdure.Succeeded || j.Children {
		return 0
	}
	return max(0, j.Total-j.Summary.Selected)
}

func jobs(r request) error {
	l, err := readList(r, func(ctx context.Context, f perdure.Filter, p client.Paging) (perdure.Page[job], error) {
		found, err := r.c.JobsPage(ctx, f.Status, p)
		page := perdure.Page[job]{Next: found.Next}
		for _, j := range found.Items {
			page.Items = append(page.Items, jobOf(j))
		}
		return page, err
	}, func(ctx context.Context, f perdure.Filter, by ...perdure.Field) ([]perdure.Group, error) {
		return r.c.CountBy(ctx, perdure.Filter{Site: systemsite.Bulk.Site, Service: systemsite.Bulk.Service, Status: f.Status}, by...)
	})
	if err != nil {
		return err
	}
	return r.show("jobs", frame{Title: "Jobs", Section: "jobs", Live: true, Page: l})
}

// nameOf is what the pages call an instance: its ref, unless it is a job, whose key says nothing.
func nameOf(i perdure.Instance) string {
	if title := systemsite.TitleOf(i); title != "" {
		return "Job: " + title
	}
	return nameAt(i.Ref)
}

// nameAt is [nameOf] where only the ref is at hand. The end of a job's key is the part that differs.
func nameAt(ref perdure.Ref) string {
	if ref.ServiceName() != systemsite.Bulk {
		return ref.String()
	}
	return "Job " + ref.Key[max(0, len(ref.Key)-6):]
}

// propertiesOf gives the properties of an instance, without those that its name shows.
func propertiesOf(i perdure.Instance) map[string]string {
	if systemsite.TitleOf(i) == "" {
		return i.Properties
	}
	return map[string]string{"actor": i.Properties["actor"]}
}
