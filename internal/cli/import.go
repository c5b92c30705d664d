package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
)

func importCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "import FILE",
		Short: "Register existing instances from CSV or JSON Lines",
		Long: `Register existing instances from a CSV or JSON Lines file; - is standard input.

Each row has a service, a key and perhaps a site. Any other column is a property.
Instances that exist are left as they are. After a bad row nothing is imported.`,
		Example: `  ctl import invoices.csv
  ctl export --namespace old | ctl import --namespace new -`,
		Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := a.open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			return a.connected(cmd, func(ctx context.Context, c backend) error {
				progress := &meteredFile{Reader: file}
				if f, ok := file.(*os.File); ok {
					if info, err := f.Stat(); err == nil {
						progress.size = info.Size()
					}
				}
				progress.meter = a.meter(progress.size > 0)
				imported, err := c.Import(ctx, progress)
				ended := progress.stop()
				switch {
				case errors.Is(err, perdure.ErrOutcomeUnknown), errors.Is(err, context.Canceled) && ended:
					return fmt.Errorf("%w; it is safe to import the file again", err)
				case err != nil:
					return fmt.Errorf("%w; nothing was imported", inFile(args[0], err))
				}
				return a.result(imported, "%d added, %d there already", imported.Added, imported.Existing)
			})
		},
	}
}

// meteredFile shows how much of a file has been read.
type meteredFile struct {
	io.Reader
	// mu guards the rest, since an upload reads on a goroutine of its own.
	mu         sync.Mutex
	meter      *meter
	read, size int64
	// ended is set once all was read, after which an interrupt may come too late.
	ended bool
}

// stop takes the meter away, and reports whether all was read.
func (f *meteredFile) stop() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.meter.clear()
	f.meter.enabled = false
	return f.ended
}

func (f *meteredFile) Read(p []byte) (int, error) {
	n, err := f.Reader.Read(p)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.read += int64(n)
	f.ended = errors.Is(err, io.EOF)
	f.meter.show("import (KiB)", f.read>>10, f.size>>10)
	return n, err
}
