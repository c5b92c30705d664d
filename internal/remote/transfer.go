package remote

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// Import registers the instances of a file, which it streams.
func (c *Client) Import(ctx context.Context, file io.Reader) (client.Imported, error) {
	body := &upload{file: file}
	imported, err := send[client.Imported](ctx, c, request{method: http.MethodPost, path: path("import"), file: body, advice: "all or none was added"})
	if failure := body.stop(); failure != nil {
		return imported, failure // the worker never saw the end, and so added nothing
	}
	return imported, err
}

// upload is a file that the transport reads on a goroutine of its own, even after the answer has come.
type upload struct {
	file io.Reader

	mu      sync.Mutex
	stopped bool
	failure error
}

func (u *upload) Read(p []byte) (int, error) {
	u.mu.Lock()
	stopped := u.stopped
	u.mu.Unlock()
	if stopped {
		return 0, io.ErrClosedPipe
	}
	n, err := u.file.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.failure = err
	}
	return n, err
}

// stop lets no more reads begin, and gives the error of the file, if it had one.
func (u *upload) stop() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.stopped = true
	return u.failure
}

// Export writes the instances that match, and gives how many.
func (c *Client) Export(ctx context.Context, w io.Writer, f perdure.Filter, format client.Format) (int64, error) {
	query := filtered(f)
	query.Set("format", string(format))
	file := &download{w: w, csv: format == client.CSV}
	err := c.exchange(ctx, request{method: http.MethodGet, path: path("export"), query: query, accept: "*/*"}, func(response *http.Response) error {
		written, err := io.Copy(file, response.Body)
		switch {
		case err == nil || file.failure != nil:
			return err
		case written == 0 || ctx.Err() != nil:
			return &lostError{cause: err}
		}
		return perdure.Errorf(perdure.ErrUnavailable, "the export from %s broke off (%v), so the file is not whole; if that happens again, see the worker's log", c.base, err)
	})
	if file.csv {
		file.rows = max(file.rows-1, 0) // the header
	}
	return file.rows, err
}

// download counts the rows that pass.
type download struct {
	w           io.Writer
	csv, quoted bool
	rows        int64
	failure     error
}

func (d *download) Write(p []byte) (n int, _ error) {
	for _, b := range p {
		if b == '"' && d.csv {
			d.quoted = !d.quoted
		} else if b == '\n' && !d.quoted {
			d.rows++
		}
	}
	n, d.failure = d.w.Write(p)
	return n, d.failure
}
