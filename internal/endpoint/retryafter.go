package endpoint

import (
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// maxRetryAfter caps the wait that an endpoint can ask for, since a pending command blocks its instance's next one.
const maxRetryAfter = 5 * time.Minute

// retryAfter gives the wait in an answer's Retry-After header: seconds, or an HTTP date.
// A date is read against the answer's own Date, so that the two clocks need not agree.
func retryAfter(header func(name string) string) time.Duration {
	value := strings.TrimSpace(header("Retry-After"))
	if seconds, err := strconv.ParseFloat(value, 64); (err == nil || errors.Is(err, strconv.ErrRange)) && seconds > 0 {
		return time.Duration(min(seconds, maxRetryAfter.Seconds()) * float64(time.Second))
	}
	at, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header("Date"))
	if err != nil {
		now = time.Now()
	}
	return min(max(at.Sub(now), 0), maxRetryAfter)
}
