package perdure

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/perdure-dev/perdure/internal/text/moment"
)

// Option is the name of a service's option, the same in the config file and in ctl.
type Option string

// The options. The default comes first in each comment.
const (
	OptionFormat        Option = "format"        // json or cbor
	OptionEncoding      Option = "encoding"      // none or gzip
	OptionOnCompletion  Option = "on_completion" // keep or delete
	OptionRetention     Option = "retention"     // 0s, for ever: how long completed instances are kept
	OptionLocking       Option = "locking"       // leased, timed, forever or none
	OptionLockTime      Option = "lock_time"     // 5m: the term of a timed lock
	OptionLeaseRenewal  Option = "lease_renewal" // 30s; a host renews as often as its most demanding service asks
	OptionOnLocked      Option = "on_locked"     // forward, fail, retry, aggressive_retry or force
	OptionIdle          Option = "idle"          // 1m: how long an idle instance stays loaded
	OptionTransactional Option = "transactional" // false or true: operations run in the transaction that saves them
	OptionOnPanic       Option = "on_panic"      // abandon, suspend or terminate: for a durable service
	OptionOnError       Option = "on_error"      // suspend, abandon, cancel, terminate or fail: for a flow
	OptionMaxSteps      Option = "max_steps"     // 0, no limit: a flow's steps running at once, on all workers
	OptionStepRate      Option = "step_rate"     // 0, no limit: a flow's steps started a second, on all workers
	OptionEvents        Option = "events"        // false or true: publish lifecycle events
	OptionEncrypt       Option = "encrypt"       // false or true: store its data encrypted

	OptionKeepStates Option = "keep_states" // 0: how many of an instance's latest saves are kept as past states

	OptionTenantMaxSteps Option = "tenant_max_steps" // 0, no limit: max_steps for each tenant
	OptionTenantStepRate Option = "tenant_step_rate" // 0, no limit: step_rate for each tenant

	OptionEndpoint Option = "endpoint" // none, the workers' own: or [Pull]. An address is no option, and only a worker has one.
	OptionCommands Option = "commands" // none: the commands of its own that an external service takes, with commas between
	OptionAttempts Option = "attempts" // 0, the worker's: how often a command is tried
	OptionBackoff  Option = "backoff"  // none, the worker's: the waits between a command's attempts, with commas between
	OptionTimeout  Option = "timeout"  // 0s, the worker's: how long one attempt at a command may take
)

// Pull is the [OptionEndpoint] of an external service that fetches its commands and steps over the HTTP API.
const Pull = "pull"

type optionRule struct {
	fallback string
	expects  string
	accepts  func(string) bool
}

var options = map[Option]optionRule{
	OptionFormat:        oneOf("json", "cbor"),
	OptionEncoding:      oneOf("none", "gzip"),
	OptionOnCompletion:  oneOf("keep", "delete"),
	OptionRetention:     duration("0s", 0),
	OptionLocking:       oneOf("leased", "timed", "forever", "none"),
	OptionLockTime:      duration("5m", time.Millisecond),
	OptionLeaseRenewal:  duration("30s", 10*time.Millisecond),
	OptionOnLocked:      oneOf("forward", "fail", "retry", "aggressive_retry", "force"),
	OptionIdle:          duration("1m", 0),
	OptionTransactional: oneOf("false", "true"),
	OptionOnPanic:       oneOf("abandon", "suspend", "terminate"),
	OptionOnError:       oneOf("suspend", "abandon", "cancel", "terminate", "fail"),
	OptionEvents:        oneOf("false", "true"),
	OptionEncrypt:       oneOf("false", "true"),
	OptionMaxSteps:      stepCount,
	OptionStepRate:      stepRate,

	OptionKeepStates: {"0", "a whole number from 0 to " + strconv.Itoa(MaxKeptStates), func(s string) bool {
		n, err := strconv.ParseUint(s, 10, 31)
		return err == nil && n <= MaxKeptStates
	}},

	OptionTenantMaxSteps: stepCount,
	OptionTenantStepRate: stepRate,

	OptionEndpoint: {"", "only pull; an address goes in a worker's config file", func(s string) bool { return s == Pull || s == "" }},
	OptionCommands: {"", "names with commas between, such as rotate-keys,reindex; each begins with a letter, and none is Perdure's own", func(s string) bool {
		return !slices.ContainsFunc(commandList(s), func(t CommandType) bool { return !t.Custom() })
	}},
	OptionAttempts: {"0", "a whole number up to 1000, or 0 for the worker's", func(s string) bool {
		n, err := strconv.ParseUint(s, 10, 31)
		return err == nil && n <= 1000
	}},
	OptionBackoff: {"", "durations from 1ms to 24h with commas between, such as 1s,10s,1m", func(s string) bool {
		waits, err := moment.Durations(s)
		return err == nil && !slices.ContainsFunc(waits, func(d time.Duration) bool { return d < time.Millisecond || d > 24*time.Hour })
	}},
	OptionTimeout: {"0s", "a duration of up to 1h, or 0s for the worker's", func(s string) bool {
		d, err := moment.Duration(s)
		return err == nil && d >= 0 && d <= time.Hour
	}},
}

var (
	stepCount = optionRule{"0", "a whole number, or 0 for no limit", func(s string) bool {
		_, err := strconv.ParseUint(s, 10, 31)
		return err == nil
	}}
	stepRate = optionRule{"0", "a number, or 0 for no limit", func(s string) bool {
		rate, err := strconv.ParseFloat(s, 64)
		return err == nil && rate >= 0 && !math.IsInf(rate, 0)
	}}
)

func oneOf(values ...string) optionRule {
	return optionRule{values[0], "one of " + strings.Join(values, ", "), func(s string) bool { return slices.Contains(values, s) }}
}

func duration(fallback string, least time.Duration) optionRule {
	return optionRule{fallback, "a duration such as 90s, 12h or 30d, of at least " + least.String(), func(s string) bool {
		d, err := moment.Duration(s)
		return err == nil && d >= least
	}}
}

// Options lists every option, by name.
func Options() []Option { return slices.Sorted(maps.Keys(options)) }

// CheckOption reports whether o is an option and can have this value.
func CheckOption(o Option, value string) error {
	rule, ok := options[o]
	if !ok {
		return Errorf(ErrInvalid, "%s is not an option; use one of %v", quote(string(o)), Options())
	}
	if !rule.accepts(value) {
		if o == OptionEndpoint {
			value = "an address" // which may hold a password
		} else {
			value = quote(value)
		}
		return Errorf(ErrInvalid, "%s cannot be %s; it takes %s", o, value, rule.expects)
	}
	return nil
}
