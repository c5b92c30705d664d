package cli

import (
	"iter"
	"slices"
	"strings"

	"github.com/rivo/uniseg"
)

const (
	// tableRows is how many rows a table holds before it prints them, so that a list of any length streams.
	tableRows = 500
	// alignedWidth is the widest cell that its column makes room for.
	alignedWidth = 60
)

// table aligns rows in columns.
type table struct {
	a      *app
	rows   [][]string
	widths []int
}

func (t *table) add(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = inert(cell)
		if cell == "" {
			row[i] = "-"
		}
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		if width := uniseg.StringWidth(row[i]); width <= alignedWidth {
			t.widths[i] = max(t.widths[i], width)
		}
	}
	t.rows = append(t.rows, row)
}

func (t *table) flush() error {
	if t.a.scan != nil {
		t.a.scan.meter.clear()
	}
	for _, row := range t.rows {
		for i, cell := range row[:len(row)-1] {
			_, _ = t.a.out.WriteString(cell + strings.Repeat(" ", max(t.widths[i]-uniseg.StringWidth(cell), 0)+2))
		}
		_, _ = t.a.out.WriteString(row[len(row)-1] + "\n")
	}
	t.rows = t.rows[:0]
	return t.a.out.Flush()
}

// listing says how to print a list of T: as a table, or with --json one object a line.
type listing[T any] struct {
	header []string
	row    func(T) []string
	// object, if set, gives what --json prints in place of the item.
	object func(T) any
	// empty is the note for a list with nothing in it.
	empty string
	// limit is the most items to print; 0 is all.
	limit int
}

func (l listing[T]) print(a *app, items iter.Seq2[T, error]) error {
	t := table{a: a}
	if a.scan != nil {
		a.scan.rows = &t
	}
	n := 0
	for item, err := range items {
		if err != nil {
			_ = t.flush()
			return err
		}
		n++
		if l.limit > 0 && n > l.limit {
			defer a.note("There are more than these %d; --limit 0 shows all.", l.limit)
			break
		}
		switch {
		case a.json && l.object != nil:
			err = a.printJSON(l.object(item))
		case a.json:
			err = a.printJSON(item)
		default:
			if n == 1 {
				t.add(l.header...)
			}
			t.add(l.row(item)...)
			if len(t.rows) == tableRows {
				err = t.flush()
			}
		}
		if err != nil {
			return err
		}
	}
	if n == 0 && !a.json {
		a.note("%s", l.empty)
	}
	return t.flush()
}

// all turns the results of a call that gives a slice into a list to print.
func all[T any](items []T, err error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if err != nil {
			var none T
			yield(none, err)
			return
		}
		slices.Values(items)(func(item T) bool { return yield(item, nil) })
	}
}

// brief cuts free text to fit a cell. JSON, and ctl show, have all of it.
func brief(text string) string {
	const most = 100
	if runes := []rune(strings.TrimSpace(text)); len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return strings.TrimSpace(text)
}
