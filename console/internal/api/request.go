package api

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/gate"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/internal/text/selector"
	"github.com/perdure-dev/perdure/store"
)

// maxWait is the longest that a request can ask to wait.
const maxWait = 5 * time.Minute

// format keeps every number as it was written.
var format = huma.Format{
	Marshal: huma.DefaultJSONFormat.Marshal,
	Unmarshal: func(data []byte, v any) error {
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		return decoder.Decode(v)
	},
}

// repeatable reports whether a parameter can be given more than once.
func repeatable(name string, known []*huma.Param) bool {
	return slices.ContainsFunc(known, func(p *huma.Param) bool { return p.Name == name && p.Explode != nil && *p.Explode })
}

// checkQuery refuses what huma would pass over, and so select other instances than were meant.
func checkQuery(raw string, known []*huma.Param) error {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return gate.NewProblem(http.StatusBadRequest, perdure.ErrInvalid.Code, "the query is not well encoded: "+err.Error())
	}
	for name, values := range query {
		switch {
		case len(values) > 1 && !repeatable(name, known):
			return perdure.Errorf(perdure.ErrInvalid, "the parameter %.80q is given twice, and takes one value", name)
		case slices.Contains(values, "") && name != "after":
			return perdure.Errorf(perdure.ErrInvalid, "the parameter %.80q is empty; give it a value, or leave it out", name)
		}
	}
	return nil
}

// checkBody accepts nothing, or one JSON value.
func checkBody(body []byte) error {
	if err := gate.CheckNesting(body); err != nil {
		return err
	}
	switch {
	case !utf8.Valid(body):
		return gate.NewProblem(http.StatusBadRequest, perdure.ErrInvalid.Code, "the body is not valid UTF-8")
	case len(body) > 0 && !json.Valid(body):
		return gate.NewProblem(http.StatusBadRequest, perdure.ErrInvalid.Code, "the body is not JSON: "+json.Unmarshal(body, new(perdure.JSON)).Error())
	}
	return nil
}

// One names an instance in the path. It is exported, as are the others that inputs embed, for huma's reflection.
type One struct {
	ID string `path:"id" doc:"The instance's id, or its ref with the slash percent-encoded."`

	target client.Target
}

// Resolve implements huma.Resolver.
func (o *One) Resolve(huma.Context) []error {
	var err error
	o.target, err = client.ParseTarget(o.ID)
	return refuse("path.id", err)
}

// Named names a service in the path.
type Named struct {
	Service string `path:"service" doc:"[site:]service"`

	name perdure.ServiceName
}

// Resolve implements huma.Resolver.
func (n *Named) Resolve(huma.Context) []error {
	var err error
	n.name, err = perdure.ParseServiceName(n.Service)
	return refuse("path.service", err)
}

// Waiting says how long to wait for an end.
type Waiting struct {
	Wait string `query:"wait" doc:"How long to wait for the end, such as 30s; at most 5m."`

	wait time.Duration
}

// Resolve implements huma.Resolver.
func (w *Waiting) Resolve(huma.Context) []error {
	var err error
	if w.Wait != "" {
		w.wait, err = moment.Duration(w.Wait)
	}
	if w.wait > maxWait {
		err = perdure.Errorf(perdure.ErrInvalid, "a request can wait for %s at most; ask again after that", maxWait)
	}
	return refuse("query.wait", err)
}

func refuse(location string, err error) []error {
	if err == nil {
		return nil
	}
	return []error{&huma.ErrorDetail{Location: location, Message: err.Error()}}
}

// reply is an answer with the route's usual status.
type reply[T any] struct{ Body T }

func answer[T any](body T, err error) (*reply[T], error) { return &reply[T]{body}, err }

// verdict is an answer whose status tells how far things came.
type verdict[T any] struct {
	Status int
	Body   T
}

// whole answers with a list that is short enough to need no paging.
func whole[T any](items []T, err error) (*reply[perdure.Page[T]], error) {
	return paged(perdure.Page[T]{Items: items}, err)
}

func paged[T any](page perdure.Page[T], err error) (*reply[perdure.Page[T]], error) {
	if page.Items == nil {
		page.Items = []T{}
	}
	return answer(page, err)
}

type listRequest struct {
	selector.Selector
	After string `query:"after" doc:"The next of the page before."`
	Limit int    `query:"limit" minimum:"1" maximum:"5000" default:"50"`
}

// listing makes the handler of a paged list.
func listing[T any](page func(*client.Client, context.Context, perdure.Filter, client.Paging) (perdure.Page[T], error),
) func(context.Context, *client.Client, *listRequest) (*reply[perdure.Page[T]], error) {
	return func(ctx context.Context, c *client.Client, in *listRequest) (*reply[perdure.Page[T]], error) {
		f, err := in.Filter()
		if err != nil {
			return nil, err
		}
		return paged(page(c, ctx, f, client.Paging{After: in.After, Limit: in.Limit}))
	}
}

type countRequest struct {
	selector.Selector
	By      []string `query:"by,explode" doc:"Fields to group by, each by itself or with commas between: site, service, status, condition, machine, step, version, error, type, state or prop:NAME."`
	InParts bool     `query:"in_parts" doc:"With where, answers after about half a second, with a next. Add up the parts."`
	After   string   `query:"after" doc:"The next of the part before."`
}

type count struct {
	Count  int64           `json:"count"`
	Groups []perdure.Group `json:"groups,omitempty" doc:"The largest first."`
	Next   string          `json:"next,omitempty"`
	Scan   *perdure.Scan   `json:"scan,omitempty" doc:"With where, the states that were read."`
}

// counting makes the handler of a count.
func counting(of store.Table) func(context.Context, *client.Client, *countRequest) (*reply[count], error) {
	return func(ctx context.Context, c *client.Client, in *countRequest) (*reply[count], error) {
		f, err := in.Filter()
		if err != nil {
			return nil, err
		}
		var fields []perdure.Field
		for _, list := range in.By {
			for field := range strings.SplitSeq(list, ",") {
				fields = append(fields, perdure.Field(field))
			}
		}
		var total count
		if f.Where != "" {
			total.Scan = &perdure.Scan{}
			ctx = ops.WatchScan(ctx, total.Scan.Add)
		}
		var groups []perdure.Group
		if sieve := ops.Of(c).Sieve(); in.InParts || in.After != "" {
			var part perdure.Page[perdure.Group]
			part, err = sieve.CountPage(ctx, of, f, in.After, fields...)
			groups, total.Next = part.Items, part.Next
		} else {
			groups, err = sieve.Count(ctx, of, f, fields...)
		}
		for _, g := range groups {
			total.Count += g.Count
		}
		if len(fields) > 0 {
			total.Groups = groups
		}
		return answer(total, err)
	}
}
