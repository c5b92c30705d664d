// Fanout counts the words of many pages, four at a time, and gives the total as its result.
// After a crash only the pages that were in hand are counted again.
//
//	go run ./examples/fanout
//	go run ./cmd/ctl start counts/1 --input '["to be","or not","to be"]'
//	go run ./cmd/ctl show counts/1
package main

import (
	"context"
	"strings"
	"time"

	"github.com/perdure-dev/perdure/flow"
	"github.com/perdure-dev/perdure/worker"
)

type book struct {
	Pages []page `json:"pages"`
	Words int    `json:"words"`
}

type page struct {
	Text  string `json:"text"`
	Words int    `json:"words,omitempty"`
}

var counts = flow.DefineFunc("counts", 1, newBook, func(f *flow.Builder[book]) {
	flow.ForEach(f, "pages", func(b *book) []page { return b.Pages }, func(f *flow.Builder[page]) {
		f.Step("count", count).Retry(flow.Retry{Attempts: 3})
	}).Parallel(4).Collect(func(b *book, _ int, p page) { b.Words += p.Words })
}, func(b *book) int { return b.Words })

func newBook(texts []string) (b book) {
	for _, text := range texts {
		b.Pages = append(b.Pages, page{Text: text})
	}
	return b
}

// count stands in for work that takes a second.
func count(ctx context.Context, p *page) error {
	select {
	case <-time.After(time.Second):
		p.Words = len(strings.Fields(p.Text))
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func main() { worker.Main(counts) }
