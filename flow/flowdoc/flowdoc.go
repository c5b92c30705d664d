// Package flowdoc checks, applies and shows flow documents: flows in YAML or JSON, which every worker runs with no Go.
//
// To start or call one from Go, refer to it with [github.com/perdure-dev/perdure/flow.Named].
package flowdoc

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/engine/document"
	"github.com/perdure-dev/perdure/internal/ops"
)

// Mistake is one thing that is wrong with a document.
type Mistake struct {
	// Line counts from 1.
	Line       int    `json:"line"`
	Problem    string `json:"problem"`
	Suggestion string `json:"suggestion"`
}

func (m Mistake) String() string {
	return fmt.Sprintf("line %d: %s; %s", m.Line, m.Problem, m.Suggestion)
}

// Checked is what [Check] found. Flow and Version are set if there is no mistake.
type Checked struct {
	Valid    bool      `json:"valid"`
	Flow     string    `json:"flow,omitempty"`
	Version  int       `json:"version,omitempty"`
	Mistakes []Mistake `json:"mistakes"`
}

// Check finds the mistakes of a document, in the order of their lines. It does no I/O.
// The file can be in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends.
func Check(file []byte) Checked {
	_, checked := read(file)
	return checked
}

func read(file []byte) (*document.Document, Checked) {
	d, mistakes := document.Read(file)
	checked := Checked{Valid: d != nil, Mistakes: []Mistake{}}
	for _, m := range mistakes {
		checked.Mistakes = append(checked.Mistakes, Mistake(m))
	}
	if d != nil {
		checked.Flow, checked.Version = d.Spec.Name.String(), d.Spec.Version
	}
	return d, checked
}

func (c Checked) err() error {
	lines := make([]string, len(c.Mistakes))
	for i, m := range c.Mistakes {
		lines[i] = m.String()
	}
	return perdure.Errorf(perdure.ErrInvalid, "the document has mistakes:\n%s", strings.Join(lines, "\n"))
}

// Schema gives the JSON Schema of a document, for editors.
func Schema() []byte { return slices.Clone(document.Schema()) }

// Document is one version of a flow, as it was applied.
type Document struct {
	Flow    string `json:"flow"`
	Version int    `json:"version"`
	// Versions has all those of the flow, in ascending order.
	Versions  []int     `json:"versions"`
	AppliedAt time.Time `json:"applied_at"`
	AppliedBy string    `json:"applied_by"`
	// Text is the document, with its comments. A list leaves it out.
	Text string `json:"document,omitempty"`
}

// describe gives a version, or the newest for 0. There must be one.
func describe(name string, s document.Stored, version int) Document {
	v := s.Find(version)
	if version == 0 {
		v = s.Versions[len(s.Versions)-1]
	}
	d := Document{Flow: name, Version: v.Version, AppliedAt: v.At, AppliedBy: v.Actor, Text: v.Text}
	for _, v := range s.Versions {
		d.Versions = append(d.Versions, v.Version)
	}
	return d
}

func load(ctx context.Context, p ops.Parts, name perdure.ServiceName) (document.Stored, error) {
	contents, err := p.Store.Documents(ctx, document.Collection, name.String())
	if err != nil {
		return document.Stored{}, err
	}
	return document.Decode(contents[name.String()])
}

// Show gives a version of a flow, or the newest for 0. If it has no such document the error is [perdure.ErrNotFound].
func Show(ctx context.Context, c *client.Client, name perdure.ServiceName, version int) (Document, error) {
	p, name := ops.Of(c), name.Canonical()
	if err := name.Check(); err != nil {
		return Document{}, err
	}
	if err := p.Grant.Check(name); err != nil {
		return Document{}, err
	}
	stored, err := load(ctx, p, name)
	switch {
	case err != nil:
		return Document{}, err
	case len(stored.Versions) == 0:
		return Document{}, perdure.Errorf(perdure.ErrNotFound, "there is no flow document %s; see: ctl flows list", name)
	}
	d := describe(name.String(), stored, version)
	if d.Version == 0 {
		return Document{}, perdure.Errorf(perdure.ErrNotFound, "%s has no document of version %d; its versions are %v", name, version, d.Versions)
	}
	return d, nil
}

// List gives the newest version of each flow that has documents, by name.
func List(ctx context.Context, c *client.Client) ([]Document, error) {
	p := ops.Of(c)
	contents, err := p.Store.Documents(ctx, document.Collection)
	if err != nil {
		return nil, err
	}
	all := []Document{}
	for _, key := range slices.Sorted(maps.Keys(contents)) {
		stored, err := document.Decode(contents[key])
		if err != nil {
			return nil, fmt.Errorf("the documents of %s: %w", key, err)
		}
		if name, err := perdure.ParseServiceName(key); err == nil && p.Grant.Covers(name) && len(stored.Versions) > 0 {
			d := describe(key, stored, 0)
			d.Text = ""
			all = append(all, d)
		}
	}
	return all, nil
}
