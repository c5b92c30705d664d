package cli

import (
	"time"

	"github.com/schollz/progressbar/v3"
)

const (
	// barDelay keeps quick work from flashing a bar.
	barDelay = 300 * time.Millisecond
	// lineInterval is the time between two lines of progress, where there is no terminal.
	lineInterval = 5 * time.Second
)

// meter shows the progress of long work on standard error: a bar on a terminal, and otherwise a line now and then.
type meter struct {
	a       *app
	enabled bool
	since   time.Time
	stage   string
	bar     *progressbar.ProgressBar
}

func (a *app) meter(enabled bool) *meter { return &meter{a: a, enabled: enabled, since: time.Now()} }

func (m *meter) show(stage string, done, total int64) {
	total = max(total, done)
	switch {
	case !m.enabled || total == 0:
	case !m.a.terminal.err:
		if time.Since(m.since) >= lineInterval {
			m.since = time.Now()
			m.a.note("%s: %d of %d", stage, done, total)
		}
	case time.Since(m.since) >= barDelay:
		if m.bar == nil || m.stage != stage || m.bar.GetMax64() != total {
			m.clear()
			m.stage = stage
			m.bar = progressbar.NewOptions64(total,
				progressbar.OptionSetWriter(m.a.stderr), progressbar.OptionSetDescription(stage), progressbar.OptionShowCount(),
				progressbar.OptionSetWidth(30), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
		}
		_ = m.bar.Set64(done)
	}
}

// clear takes the bar off the screen.
func (m *meter) clear() {
	if m.bar != nil {
		_ = m.bar.Clear()
		m.bar = nil
	}
}
