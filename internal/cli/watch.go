package cli

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/pace"
)

const (
	// watchEvery is the least pause between two looks. A costly look is followed by a pause four times its length.
	watchEvery  = time.Second
	clearScreen = "\x1b[H\x1b[2J"
)

func addWatch(cmd *cobra.Command) {
	cmd.Flags().BoolP("watch", "w", false, "look again each second, and print what has changed, until interrupted")
}

// sight is what one look printed.
type sight struct{ data, notes []byte }

// watched calls look once or, with --watch, again and again. It prints the output of each look that differs
// from the one before. Once it has had an answer, it outlasts an outage.
func (a *app) watched(ctx context.Context, cmd *cobra.Command, look func() error) error {
	if watch, _ := cmd.Flags().GetBool("watch"); !watch { // most commands have no such flag
		return look()
	}
	var last *sight
	for away := false; ; {
		began := time.Now()
		seen, err := a.capture(look)
		switch {
		case ctx.Err() != nil:
			return nil // that is how it ends
		case last != nil && errors.Is(err, perdure.ErrUnavailable):
			if !away {
				a.note("This is out of date, and ctl keeps trying: %v", err)
			}
			away = true
		case err != nil:
			return err
		case last == nil || away || !bytes.Equal(seen.data, last.data):
			if err := a.showSight(cmd, seen, last); err != nil || a.watchIsOver {
				return err
			}
			last, away = &seen, false
		}
		if pace.Pause(ctx, max(watchEvery, min(4*time.Since(began), time.Minute))) != nil {
			return nil //nolint:nilerr // as above
		}
	}
}

// capture gives what look prints, and prints none of it.
func (a *app) capture(look func() error) (sight, error) {
	out, stderr, terminal := a.out, a.stderr, a.terminal
	defer func() { a.out, a.stderr, a.terminal = out, stderr, terminal }()
	var data, notes bytes.Buffer
	a.out, a.stderr, a.terminal.err = bufio.NewWriter(&data), &notes, false
	err := look()
	_ = a.out.Flush() // a buffer takes all
	return sight{data.Bytes(), notes.Bytes()}, err
}

func (a *app) showSight(cmd *cobra.Command, seen sight, last *sight) error {
	switch {
	case a.json && cmd.Name() == "list" && last != nil:
		a.printChangedRows(seen.data, last.data)
		return a.out.Flush()
	case a.json:
	case a.terminal.out:
		_, _ = a.out.WriteString(clearScreen)
	case last != nil:
		a.say("")
	}
	_, _ = a.out.Write(seen.data)
	err := a.out.Flush()
	_, _ = io.Copy(a.stderr, bytes.NewReader(seen.notes))
	return err
}

// printChangedRows prints the JSON of each instance that is new or has changed, and a mark for each that has left the list.
func (a *app) printChangedRows(now, before []byte) {
	type mark struct {
		ID   perdure.ID  `json:"id"`
		Ref  perdure.Ref `json:"ref"`
		Gone bool        `json:"gone"`
	}
	markOf := func(line []byte) (m mark) {
		_ = json.Unmarshal(line, &m) // ctl has just written it
		m.Gone = true
		return m
	}
	was := map[mark][]byte{}
	for line := range bytes.Lines(before) {
		was[markOf(line)] = line
	}
	for line := range bytes.Lines(now) {
		m := markOf(line)
		if !bytes.Equal(was[m], line) {
			_, _ = a.out.Write(line)
		}
		delete(was, m)
	}
	for line := range bytes.Lines(before) {
		if m := markOf(line); was[m] != nil {
			_ = a.printJSON(m) // the writer keeps its error
		}
	}
}
