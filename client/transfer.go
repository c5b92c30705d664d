package client

import (
	"context"
	"fmt"
	"io"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/files/transfer"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// Imported reports on an import.
type Imported struct {
	Added int64 `json:"added"`
	// Existing counts the rows whose instance was there already, and is unchanged.
	Existing int64 `json:"existing"`
}

// Import registers the instances of a CSV or JSON Lines file. Each row has a
// service, a key and perhaps a site; any other column is a property. It streams,
// in one transaction: a bad row is named by its line, and then nothing was added.
// A second run adds nothing.
func (c *Client) Import(ctx context.Context, file io.Reader) (Imported, error) {
	actor := c.parts().Actor
	added, existing, err := c.store().Import(c.audited(ctx, "import", ""), c.importable(pick(transfer.Instances(file), func(n store.New) (store.New, bool) {
		n.Actor = actor
		return n, true
	})))
	if err != nil {
		return Imported{}, err
	}
	return Imported{Added: added, Existing: existing}, nil
}

// Format is the format of an export.
type Format string

// The formats.
const (
	JSONLines Format = "jsonl"
	// CSV is safe to open in a spreadsheet. Its rows wait in a temporary file until all the columns are known.
	CSV Format = "csv"
)

// Export writes the instances that match, with their states, the oldest first,
// so that [Client.Import] restores them. It streams, and is no snapshot: each
// instance is as it was when its page was read. It gives how many it wrote.
func (c *Client) Export(ctx context.Context, w io.Writer, f perdure.Filter, format Format) (int64, error) {
	var file transfer.Writer
	switch format {
	case JSONLines:
		file = transfer.NewJSONLines(w)
	case CSV:
		file = transfer.NewCSV(w)
	default:
		return 0, perdure.Errorf(perdure.ErrInvalid, "%q is not a format; use %s or %s", format, JSONLines, CSV)
	}
	defer file.Close()
	// Pinned, or it could chase new instances for ever.
	s, err := c.pin(ctx, Matching(f))
	if err != nil {
		return 0, err
	}
	var n int64
	for record, err := range walk(ctx, c.queries().List, store.Query{Filter: *s.filter, OldestFirst: true, Bodies: true}) {
		if unopened := payload.Unopened(record); unopened != nil {
			err = fmt.Errorf("%s cannot be exported: %w", record.Ref, unopened)
		}
		if err == nil {
			err = file.Write(record)
		}
		if err != nil {
			return n, err
		}
		n++
	}
	return n, file.Finish()
}
