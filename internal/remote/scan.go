package remote

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/wire"
)

// previewScan makes the request for a preview that needs a scan, and passes on its progress.
func (c *Client) previewScan(ctx context.Context, r request) (p wire.Preview, err error) {
	r.query, r.accept = params("progress", "true"), wire.LinesType
	err = c.exchange(ctx, r, func(response *http.Response) error {
		for line, err := range lines(response.Body) {
			var event wire.ActionEvent[problem]
			switch {
			case err != nil:
				return err
			case json.Unmarshal(line, &event) != nil:
				return c.stranger("a line that is not the JSON of this route")
			case event.Scan != nil:
				ops.ReportScan(ctx, *event.Scan)
			case event.Problem != nil:
				return c.errorOf(*event.Problem)
			case event.Preview != nil:
				p = *event.Preview
				return nil
			}
		}
		return nil
	})
	return p, err
}
