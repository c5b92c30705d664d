package flowdoc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/engine/document"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/text/moment"
	"github.com/perdure-dev/perdure/store"
)

// Applied is what [Apply] did.
type Applied struct {
	Flow    string `json:"flow"`
	Version int    `json:"version"`
	// Changed is false if the version was stored already, and said the same. Replaced is true if it said something else.
	Changed  bool `json:"changed"`
	Replaced bool `json:"replaced"`
	// Workers counts the live workers that run the document now.
	Workers  int      `json:"workers"`
	Warnings []string `json:"warnings,omitempty"`
}

// Apply stores a document, and waits a few seconds at most until every live worker runs it. It is safe to repeat.
//
// A document with mistakes is [perdure.ErrInvalid]. A change to a version that could strand its live instances is
// [perdure.ErrConflict], and so is a name or a version that is taken by Go code or by another kind of service.
func Apply(ctx context.Context, c *client.Client, file []byte) (Applied, error) {
	d, checked := read(file)
	if d == nil {
		return Applied{}, checked.err()
	}
	a := &application{Parts: ops.Of(c), client: c, doc: d, name: d.Spec.Name.Canonical(), version: d.Spec.Version}
	if err := a.checkAllowed(); err != nil {
		return Applied{}, err
	}
	services, err := a.Store.Services(ctx)
	if err != nil {
		return Applied{}, err
	}
	a.services, a.service = services, find(services, a.name)
	a.result = Applied{Flow: a.name.String(), Version: a.version, Warnings: a.unknownNames()}
	for err = errOvertaken; errors.Is(err, errOvertaken); {
		err = a.write(ctx)
	}
	if err == nil {
		err = a.announce(ctx)
	}
	if err != nil {
		return Applied{}, err
	}
	return a.result, nil
}

// An application is one run of Apply.
type application struct {
	ops.Parts
	client  *client.Client
	doc     *document.Document
	name    perdure.ServiceName
	version int

	// services and the flow's own service are as they were before, and stored its documents as they are after the write.
	services []perdure.Service
	service  perdure.Service
	stored   document.Stored
	result   Applied
}

func find(services []perdure.Service, name perdure.ServiceName) perdure.Service {
	if i := slices.IndexFunc(services, func(s perdure.Service) bool { return s.Canonical() == name }); i >= 0 {
		return services[i]
	}
	return perdure.Service{}
}

// checkAllowed keeps a limited token from doing through a document what it could not do itself.
func (a *application) checkAllowed() error {
	err := cmp.Or(a.Grant.Check(a.name), a.Grant.CheckState())
	for _, other := range a.doc.Names {
		err = cmp.Or(err, a.Grant.Check(other.ServiceName))
	}
	if a.doc.Publishes { // a trigger can lead from any subject to any service
		err = cmp.Or(err, a.Grant.CheckUnlimited())
	}
	if _, hasLines := a.Store.(store.Turns); !hasLines && len(a.doc.Spec.Limits) > 0 {
		err = cmp.Or(err, perdure.Errorf(perdure.ErrUnsupported, "a step has a limit, which needs a provider that implements store.Turns"))
	}
	return err
}

var errOvertaken = errors.New("another apply came between")

// write stores the document unless it is there already.
func (a *application) write(ctx context.Context) (err error) {
	a.stored, err = load(ctx, a.Parts, a.name)
	if err != nil {
		return err
	}
	earlier := a.stored.Find(a.version)
	if err := a.checkName(ctx, earlier.Version != 0); err != nil || earlier.Digest == a.doc.Digest {
		return err
	}
	if earlier.Version != 0 {
		if err := a.checkChange(ctx, earlier); err != nil {
			return err
		}
	}
	judged := a.stored.Revision
	audited := a.Audited(ctx, perdure.AuditEntry{Action: "apply-flow", Detail: a.detail(), Site: a.name.Site, Service: a.name.Service})
	err = a.Store.UpdateDocument(audited, document.Collection, a.name.String(), func(old []byte, now time.Time) ([]byte, error) {
		stored, err := document.Decode(old)
		if err != nil || stored.Revision != judged {
			return nil, cmp.Or(err, errOvertaken)
		}
		a.stored = stored.With(document.StoredVersion{Version: a.version, Digest: a.doc.Digest, Text: a.doc.Text, Outline: a.doc.Spec.Outline, At: now, Actor: a.Actor})
		content, err := json.Marshal(a.stored)
		if len(content) > document.MaxStored {
			err = perdure.Errorf(perdure.ErrInvalid, "the versions of %s would be %d bytes together; the limit is %d, so go on under another name", a.name, len(content), document.MaxStored)
		}
		return content, err
	})
	a.result.Changed, a.result.Replaced = err == nil, err == nil && earlier.Version != 0
	return err
}

// checkName refuses to take what belongs to code or to an endpoint.
func (a *application) checkName(ctx context.Context, isDocument bool) error {
	if kind := a.service.Kind; kind != "" && kind != perdure.KindFlow {
		return a.otherKind(kind)
	}
	if a.service.Kind == "" { // instances can be there before their service is registered
		page, err := a.Store.List(ctx, store.Query{Filter: perdure.Filter{Site: a.name.Site, Service: a.name.Service}, Limit: 1})
		if err != nil {
			return err
		}
		if len(page.Items) > 0 && page.Items[0].Kind == perdure.KindService {
			return a.otherKind(perdure.KindService)
		}
	}
	if !isDocument && a.service.Outlines[a.version] != nil {
		return perdure.Errorf(perdure.ErrConflict, "version %d of %s is written in Go; give the document another name or, to take that flow over, the version %d", a.version, a.name, a.nextVersion())
	}
	return nil
}

func (a *application) otherKind(kind perdure.Kind) error {
	return perdure.Errorf(perdure.ErrConflict, "%s is %s; give the flow another name", a.name, kindWords[kind])
}

var kindWords = map[perdure.Kind]string{perdure.KindFlow: "a flow", perdure.KindService: "a durable service", perdure.KindExternal: "an external service"}

func (a *application) nextVersion() int {
	highest := a.version
	for version := range a.service.Outlines {
		highest = max(highest, version)
	}
	return highest + 1
}

// checkChange refuses a change to a version that its live instances might not be able to follow.
func (a *application) checkChange(ctx context.Context, earlier document.StoredVersion) error {
	why, err := a.doc.Strands(earlier.Outline)
	if why == "" {
		return err
	}
	var live int64
	for _, status := range []perdure.Status{perdure.Running, perdure.Suspended} {
		groups, err := a.client.CountBy(ctx, perdure.Filter{Site: a.name.Site, Service: a.name.Service, Status: status}, perdure.ByVersion)
		if err != nil {
			return err
		}
		for _, g := range groups {
			// An instance may have no version until its first save, and be at work on the newest meanwhile.
			version, _ := strconv.Atoi(g.Values[0])
			if version == a.version || version == 0 && status == perdure.Running && a.nextVersion() == a.version+1 {
				live += g.Count
			}
		}
	}
	if live == 0 {
		return nil
	}
	return perdure.Errorf(perdure.ErrConflict, "this would strand live instances (%d) of version %d of %s, since %s; give the document the version %d, and they finish as they began or can be upgraded",
		live, a.version, a.name, why, a.nextVersion())
}

// register gives the service its kind, diagram and options, so that they hold before any worker has the document.
// The change that it notes is what makes workers read the documents.
func (a *application) register(ctx context.Context) error {
	now, err := a.Store.Now(ctx)
	if err != nil {
		return err
	}
	err = a.Store.UpdateService(ctx, a.name, func(s *perdure.Service) error {
		if s.Kind != "" && s.Kind != perdure.KindFlow {
			return a.otherKind(s.Kind)
		}
		outlines := map[int]perdure.JSON{}
		maps.Copy(outlines, s.Outlines)
		outlines[a.version] = a.doc.Spec.Outline
		s.Kind, s.Outlines = perdure.KindFlow, outlines
		if slices.Max(slices.Collect(maps.Keys(outlines))) == a.version {
			s.Declared = a.declared(s.Declared)
		}
		ops.RecordChange(s, perdure.ServiceChange{At: now, Actor: a.Actor, Detail: a.detail()})
		return nil
	})
	if err == nil {
		a.Peer.Notify(a.Peer.Subjects.Changed(), nil)
	}
	return err
}

func (a *application) detail() string {
	return fmt.Sprintf("applied version %d (%.8s)", a.version, a.doc.Digest)
}

// declared lays what workers' config files have set over the document's options.
func (a *application) declared(before map[perdure.Option]perdure.Setting) map[perdure.Option]perdure.Setting {
	all := map[perdure.Option]perdure.Setting{}
	for option, value := range a.doc.Spec.Options {
		all[option] = perdure.Setting{Value: moment.WithoutDays(value), Source: perdure.FromCode}
	}
	for option, setting := range before {
		if setting.Source == perdure.FromFile {
			all[option] = setting
		}
	}
	return all
}
