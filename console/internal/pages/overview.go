package pages

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/insight"
)

// serviceRow is a service with the age of its oldest command.
type serviceRow struct {
	client.Service
	Oldest time.Duration
}

// Stranded reports whether nothing would move the service's instances.
func (s serviceRow) Stranded() bool { return s.Workers == 0 }

// serviceRows leaves out the built-in flows that are not in use.
func serviceRows(r request) ([]serviceRow, error) {
	services, err := r.c.Services(r.Context())
	if err != nil {
		return nil, err
	}
	backlog, err := insight.Backlog(r.Context(), r.c)
	var rows []serviceRow
	for _, s := range services {
		if s.Site != perdure.SystemSite || s.Running+s.Suspended+s.Completed > 0 {
			rows = append(rows, serviceRow{s, backlog[s.ServiceName]})
		}
	}
	return rows, err
}

func overview(r request) (err error) {
	var page struct {
		Services []serviceRow
		Total    serviceRow
		Workers  workersPage
		Chart    *chart
	}
	page.Services, err = serviceRows(r)
	if err != nil {
		return err
	}
	page.Workers, err = readWorkers(r)
	if err != nil {
		return err
	}
	switch periods, err := insight.Activity(r.Context(), r.c); {
	case err == nil:
		page.Chart = new(chartOf(periods))
	case !errors.Is(err, client.ErrForbidden):
		return err
	}
	total := &page.Total
	for _, s := range page.Services {
		total.Running += s.Running
		total.Suspended += s.Suspended
		total.Completed += s.Completed
		total.Commands += s.Commands
		total.Errors += s.Errors
		total.Oldest = max(total.Oldest, s.Oldest)
	}
	total.Workers = page.Workers.AtWork()
	return r.show("overview", frame{Title: "Overview", Section: "./", Live: true, Page: page})
}

// chart is two rows of bars over one time axis. Failures have a scale of their own, so that a few show beside many successes.
type chart struct {
	Bars []bar
	// Total sums the periods.
	Total insight.Period
	// Top and FailureTop are the counts at the tops of the rows.
	Top, FailureTop int64
	Ticks           []string
}

// bar has its heights in hundredths of a row.
type bar struct {
	X                        int
	Commands, Both, Failures float64
	Title                    string
}

func chartOf(periods []insight.Period) chart {
	var c chart
	for _, p := range periods {
		c.Top, c.FailureTop = max(c.Top, p.Commands+p.Saves), max(c.FailureTop, p.Failures)
		c.Total.Commands += p.Commands
		c.Total.Saves += p.Saves
		c.Total.Failures += p.Failures
	}
	c.Top, c.FailureTop = roundUp(c.Top), roundUp(c.FailureTop)
	for i, p := range periods {
		if i%(len(periods)/3) == 0 {
			c.Ticks = append(c.Ticks, p.Start.Format("15:04"))
		}
		if p.Commands+p.Saves+p.Failures > 0 {
			c.Bars = append(c.Bars, bar{
				X: i, Commands: height(p.Commands, c.Top), Both: height(p.Commands+p.Saves, c.Top), Failures: height(p.Failures, c.FailureTop),
				Title: fmt.Sprintf("%s UTC: %s, %s, %s", p.Start.Format(time.TimeOnly),
					counted(p.Commands, "command"), counted(p.Saves, "save"), counted(p.Failures, "failure")),
			})
		}
	}
	return c
}

// roundUp gives the least of 5, 10, 20, 50 and so on that holds n.
func roundUp(n int64) int64 {
	for unit := int64(1); ; unit *= 10 {
		steps := []int64{5 * unit, 10 * unit, 20 * unit}
		if i := slices.IndexFunc(steps, func(step int64) bool { return step >= n }); i >= 0 {
			return steps[i]
		}
	}
}

// height never lets something look like nothing.
func height(n, top int64) float64 {
	if n == 0 {
		return 0
	}
	return max(2, math.Round(1000*float64(n)/float64(top))/10)
}
