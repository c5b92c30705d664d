// Package moment reads times and durations as people write them, the same in flags and in URLs.
package moment

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Direction is the way in which a duration stands for a time.
type Direction int

// The directions.
const (
	Ago   Direction = -1
	Ahead Direction = 1
)

// layouts are tried once a space has become the T. They cover RFC 3339, and what psql and Go print.
var layouts = []string{
	time.RFC3339, "2006-01-02T15:04:05Z07", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 Z0700",
	"2006-01-02T15:04:05 Z0700 MST", "2006-01-02T15:04:05 UTC", "2006-01-02T15:04:05",
	"2006-01-02T15:04Z07:00", "2006-01-02T15:04Z07", "2006-01-02T15:04", time.DateOnly,
}

// Parse reads a time, or a duration from now in the given direction. A time with no zone is UTC.
func Parse(text string, direction Direction) (time.Time, error) {
	text = strings.TrimSpace(text)
	if d, err := Duration(text); err == nil {
		return time.Now().Add(time.Duration(direction) * d), nil
	}
	if len(text) > len(time.DateOnly) && text[len(time.DateOnly)] == ' ' {
		text = strings.Replace(text, " ", "T", 1)
	}
	for _, layout := range layouts {
		// The zero time would mean that there is no bound.
		if t, err := time.Parse(layout, text); err == nil && !t.IsZero() {
			return t, nil
		}
	}
	return time.Time{}, errors.New("write a time such as 2026-03-01T14:00:00Z or 2026-03-01, or a duration such as 90m or 7d")
}

// Duration reads a duration that is not negative, and may begin with days. A day is 24 hours.
func Duration(text string) (time.Duration, error) {
	bad := errors.New("write a duration such as 30s, 5m or 1d12h")
	var whole time.Duration
	if count, rest, ok := strings.Cut(text, "d"); ok {
		hours, err := time.ParseDuration(count + "h")
		if err != nil || strings.Trim(count, "0123456789.") != "" || hours > math.MaxInt64/24 {
			return 0, bad
		}
		whole, text = 24*hours, cmp.Or(rest, "0")
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > math.MaxInt64-whole {
		return 0, bad
	}
	return whole + d, nil
}

// WithoutDays rewrites a duration that has days in hours, and leaves any other text as it is.
// Durations are stored that way, since older workers and other providers read them with [time.ParseDuration].
func WithoutDays(text string) string {
	d, err := Duration(text)
	switch {
	case err != nil || !strings.Contains(text, "d"):
		return text
	case d%time.Hour == 0:
		return strconv.FormatInt(int64(d/time.Hour), 10) + "h"
	}
	return d.String()
}

// Age gives a duration in its largest fitting unit.
func Age(d time.Duration) string {
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%ds", max(d, 0)/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%dm", d/time.Minute)
	case d < 48*time.Hour:
		return fmt.Sprintf("%dh", d/time.Hour)
	}
	return fmt.Sprintf("%dd", d/(24*time.Hour))
}

// Relative gives "in 5m" or "3h ago".
func Relative(t time.Time) string {
	if ahead := time.Until(t); ahead >= time.Second {
		return "in " + Age(ahead)
	}
	return Age(time.Since(t)) + " ago"
}

// Durations reads a list of durations with commas between them. Empty text is an empty list.
func Durations(text string) ([]time.Duration, error) {
	var list []time.Duration
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		d, err := Duration(strings.TrimSpace(item))
		if err != nil {
			return nil, err
		}
		list = append(list, d)
	}
	return list, nil
}

// Took gives the length of a piece of work to about three digits, as in "1.25s".
func Took(d time.Duration) string {
	unit := time.Microsecond
	for d >= 1000*unit && unit < time.Second {
		unit *= 10
	}
	return d.Round(unit).String()
}

// Term says how long something is kept: in days if they are whole, and "ever" for zero.
func Term(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d == 0:
		return "ever"
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	}
	return d.String()
}
