// Package moment reads times and durations as people write them, the same in flags and in URLs.
package moment

import (
	"errors"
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

var layouts = []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly}

// Parse reads a time, or a duration from now in the given direction. A time with no zone is UTC.
func Parse(text string, direction Direction) (time.Time, error) {
	if d, err := Duration(text); err == nil {
		return time.Now().Add(time.Duration(direction) * d), nil
	}
	for _, layout := range layouts {
		// The zero time would mean that there is no bound.
		if t, err := time.Parse(layout, strings.Replace(text, " ", "T", 1)); err == nil && !t.IsZero() {
			return t, nil
		}
	}
	return time.Time{}, errors.New("write a time such as 2026-03-01T14:00:00Z or 2026-03-01, or a duration such as 90m or 7d")
}

// Duration reads a duration that is not negative, and may begin with days.
func Duration(text string) (time.Duration, error) {
	bad := errors.New("write a duration such as 30s, 5m or 1d12h")
	var whole time.Duration
	if count, rest, ok := strings.Cut(text, "d"); ok {
		days, err := strconv.ParseUint(count, 10, 16)
		if err != nil {
			return 0, bad
		}
		if whole, text = time.Duration(days)*24*time.Hour, rest; rest == "" {
			return whole, nil
		}
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > math.MaxInt64-whole {
		return 0, bad
	}
	return whole + d, nil
}
