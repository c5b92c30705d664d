package client

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/store"
)

// Job reads a job. The error is [perdure.ErrNotFound] if the instance is none.
//
// Its counts are those of now: the commands that it left in the queue when it was suspended,
// cancelled or terminated are counted as they end.
func (c *Client) Job(ctx context.Context, id perdure.ID) (Job, error) {
	loaded, err := c.reads().Load(ctx, store.Load{ID: id})
	if err != nil {
		return Job{}, err
	}
	if loaded.Ref.ServiceName() != systemsite.Bulk {
		return Job{}, perdure.Errorf(perdure.ErrNotFound, "%s is not an instance of %s", loaded.Ref, systemsite.Bulk)
	}
	job, place, err := storedJob(loaded.Record)
	if err == nil {
		err = c.catchUp(ctx, &job, place)
	}
	return job.of(loaded.Instance), err
}

// Jobs gives the jobs that have a status, or with "" all, the newest first. Each is as [Client.Job] gives it.
func (c *Client) Jobs(ctx context.Context, status perdure.Status) iter.Seq2[Job, error] {
	return walk(ctx, c.jobs, store.Query{Filter: perdure.Filter{Status: status}})
}

// JobsPage gives one page of [Client.Jobs].
func (c *Client) JobsPage(ctx context.Context, status perdure.Status, p Paging) (perdure.Page[Job], error) {
	return pageOf(ctx, c.jobs, perdure.Filter{Status: status}, p)
}

func (c *Client) jobs(ctx context.Context, q store.Query) (perdure.Page[Job], error) {
	q.Filter.Site, q.Filter.Service, q.Bodies = systemsite.Bulk.Site, systemsite.Bulk.Service, true
	records, err := c.reads().List(ctx, q)
	page := perdure.Page[Job]{Items: make([]Job, len(records.Items)), Next: records.Next}
	for i, r := range records.Items {
		job, place, unreadable := storedJob(r)
		if unreadable != nil { // it must not hide the others, and Show says what is wrong
			job = Job{Action: Action{Verb: Verb(r.Properties["verb"])}, Actor: r.Properties["actor"], Began: r.CreatedAt, Summary: Summary{}.snapshot()}
		} else if err := c.catchUp(ctx, &job, place); err != nil {
			return perdure.Page[Job]{}, err
		}
		page.Items[i] = job.of(r.Instance)
	}
	return page, err
}

// storedJob gives a job as of its last save.
func storedJob(r store.Record) (job Job, place ops.JobPlace, _ error) {
	state, err := payload.State(r)
	if err == nil {
		err = json.Unmarshal(state, &job)
	}
	_ = json.Unmarshal(payload.Position(r), &place) // without its place, the saved counts are all that is known
	return job, place, err
}

// catchUp counts all that has happened since a job's last save, and writes nothing.
func (c *Client) catchUp(ctx context.Context, job *Job, place ops.JobPlace) error {
	job.withhold(c.parts().Grant)
	done, err := place.Review(ctx, c.scope(job.Action.Verb, Selection{cutoff: job.Began}))
	if err != nil {
		return err
	}
	for range done {
		job.Summary.Add(Outcome{Result: Done})
	}
	_, err = c.CountEnded(ctx, &job.Summary, place.Take())
	return err
}

// presentJob gives the state of an instance, with the counts of now if it is a job.
func (c *Client) presentJob(ctx context.Context, r store.Record, state perdure.JSON) (perdure.JSON, error) {
	if r.Ref.ServiceName() != systemsite.Bulk {
		return state, nil
	}
	job, place, unreadable := storedJob(r)
	if unreadable == nil && (len(place.Open)+len(place.Planned) > 0 || c.parts().Grant.HidesState()) {
		if err := c.catchUp(ctx, &job, place); err != nil {
			return nil, err
		}
		return json.Marshal(job)
	}
	return state, nil
}

// Title says what the job does, such as "suspend service=invoices status=running".
func (j Job) Title() string { return string(j.Action.Verb) + " " + j.Scope() }

// Scope says what the job acts on, with the names of ctl's filters.
func (j Job) Scope() string {
	if j.Action.Verb == ops.RotateKeys {
		return "of all stored values"
	}
	f := j.Filter
	var terms []string
	add := func(name, value string) {
		if strings.ContainsAny(value, " \"") {
			value = strconv.Quote(value)
		}
		if value != "" {
			terms = append(terms, name+"="+value)
		}
	}
	if len(f.IDs) > 0 {
		terms = append(terms, fmt.Sprintf("%d named", len(f.IDs)))
	}
	if f.Site == perdure.DefaultSite && f.Service != "" {
		f.Site = ""
	}
	add("site", f.Site)
	add("service", f.Service)
	add("status", string(f.Status))
	add("condition", string(f.Condition))
	add("error", f.ErrorCode)
	add("step", f.Step)
	add("version", strings.TrimPrefix(strconv.Itoa(f.Version), "0"))
	add("machine", f.Machine)
	add("key-prefix", f.KeyPrefix)
	add("where", withoutValues(f.Where))
	for _, name := range slices.Sorted(maps.Keys(f.Properties)) {
		add("prop:"+name, f.Properties[name])
	}
	if f.Parent != (perdure.ID{}) {
		add("parent", f.Parent.String())
	}
	for i, bound := range []time.Time{f.CreatedAfter, f.CreatedBefore, f.UpdatedAfter, f.UpdatedBefore, f.AtStepBefore} {
		if !bound.IsZero() && !bound.Equal(j.Began) { // every job has that one
			add([]string{"created-after", "created-before", "updated-after", "updated-before", "at-step-before"}[i], bound.UTC().Format(time.RFC3339))
		}
	}
	if len(terms) == 0 {
		terms = []string{"all"}
	}
	if j.Children {
		terms = append(terms, "with children")
	}
	return strings.Join(terms, " ")
}

// properties are what a list of instances can tell of a job without its state.
func (j Job) properties() map[string]string {
	const longest = 200
	title := j.Title()
	if len(title) > longest {
		title = strings.ToValidUTF8(title[:longest], "") + "…"
	}
	return map[string]string{"verb": string(j.Action.Verb), "actor": j.Actor, systemsite.TitleProperty: title}
}
