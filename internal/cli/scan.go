package cli

import (
	"context"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/ops"
)

// scanReport tells, on standard error, how the scan for --where goes.
type scanReport struct {
	perdure.Scan
	meter *meter
	began time.Time
	// rows is the table of a list, which is printed as the scan finds its rows.
	rows *table
}

// scanning runs do, which reads with a filter. count gives how many the other filters match.
func (a *app) scanning(ctx context.Context, f perdure.Filter, count counter, do func(context.Context) error) error {
	if f.Where == "" {
		return do(ctx)
	}
	f.Where = ""
	groups, err := count(ctx, f)
	if err != nil {
		return err
	}
	total := groups[0].Count
	s := &scanReport{meter: a.meter(true), began: time.Now()}
	a.note("--where is a scan: it reads the %s that the other filters leave.", counted(total, "state"))
	a.scan = s
	err = do(ops.WatchScan(ctx, func(part perdure.Scan) {
		s.Add(part)
		if s.rows != nil && time.Since(s.began) > barDelay && len(s.rows.rows)+a.out.Buffered() > 0 {
			_ = s.rows.flush() // the writer keeps its error
		}
		s.meter.show("scanning", s.Read, total)
	}))
	s.meter.clear()
	a.scan = nil
	if s.Undecided > 0 {
		a.note("Warning: the expression failed on %d of the %d that were read, so those do not match. The first was %s", s.Undecided, s.Read, s.Why)
	}
	return err
}

// counter counts the instances, the queue or the error log.
type counter func(context.Context, perdure.Filter, ...perdure.Field) ([]perdure.Group, error)

// counterFor gives the count of what a command, or an action of that name, selects among.
func counterFor(c backend, name string) counter {
	switch name {
	case "queue", "withdraw":
		return c.QueueBy
	case "errors", "retry", "dismiss":
		return c.ErrorsBy
	}
	return c.CountBy
}
