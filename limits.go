package perdure

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/perdure-dev/perdure/internal/text/roundkey"
)

// Limits, in bytes unless the name says otherwise. Input past one is refused with [ErrInvalid].
const (
	MaxName       = 63       // a site, service, step, operation, message or property name
	MaxNamespace  = 55       // "perdure_" and the namespace must fit a PostgreSQL identifier
	MaxKey        = 512      // an instance's key, an idempotency key, a message id or an actor
	MaxProperties = 16 << 10 // the names and values of one instance's properties together
	MaxState      = 16 << 20 // a state, an input, a message or a result, before compression
	MaxReason     = 4 << 10
	// MaxDepth is how many levels of arrays and objects a state, an input, a message or a result can have.
	MaxDepth = 1000
	// MaxErrorText is where error text from outside is cut. It is never refused.
	MaxErrorText = 4 << 10
	// MaxHistoryEntries is how many entries an instance keeps. The oldest go first.
	MaxHistoryEntries = 1000
	// MaxServiceChanges is the same for the changes of a service.
	MaxServiceChanges = 20
	// MaxKeptStates is the highest value of [OptionKeepStates].
	MaxKeptStates = 1000
	// MaxTenant is the length of a tenant's name.
	MaxTenant = 128
	// MaxPriority is the highest priority of a flow, and its negative the lowest. Each point counts as a minute of waiting.
	MaxPriority = 100
)

// CheckName accepts 1 to [MaxName] ASCII letters, digits, hyphens and
// underscores. Such a name is safe as a token of a NATS subject. The error
// calls the name by what, such as "service".
func CheckName(what, name string) error {
	if err := checkSize(what+" name", name, MaxName); err != nil {
		return err
	}
	if name == "" {
		return Errorf(ErrInvalid, "the %s name is empty", what)
	}
	for _, r := range name {
		if r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '_' {
			return Errorf(ErrInvalid, "the %s name %s contains %q; use ASCII letters, digits, - and _", what, quote(name), r)
		}
	}
	return nil
}

// CheckNamespace is [CheckName] within [MaxNamespace].
func CheckNamespace(namespace string) error {
	if err := checkSize("namespace", namespace, MaxNamespace); err != nil {
		return err
	}
	return CheckName("namespace", namespace)
}

// CheckText accepts up to limit bytes of UTF-8 with no NUL.
func CheckText(what, text string, limit int) error {
	if err := checkSize(what, text, limit); err != nil {
		return err
	}
	if !utf8.ValidString(text) {
		return Errorf(ErrInvalid, "the %s is not valid UTF-8", what)
	}
	if strings.IndexByte(text, 0) >= 0 {
		return Errorf(ErrInvalid, "the %s contains a NUL byte", what)
	}
	return nil
}

// CheckProperties accepts properties within [MaxProperties] whose names are
// printable and hold no "=".
func CheckProperties(properties map[string]string) error {
	total, keys := 0, 0
	for name, value := range properties {
		if roundkey.Owns(name) {
			keys += len(name) + len(value)
		} else {
			total += len(name) + len(value)
		}
	}
	if keys > roundkey.MaxBytes {
		return Errorf(ErrInvalid, "the correlation keys of the open rounds are %d bytes together; the limit is %d, so run fewer at once", keys, roundkey.MaxBytes)
	}
	if total > MaxProperties {
		return Errorf(ErrInvalid, "the properties are %d bytes together; the limit is %d", total, MaxProperties)
	}
	for name, value := range properties {
		if err := checkPrintable("property name", name, MaxName); err != nil {
			return err
		}
		if strings.Contains(name, "=") {
			return Errorf(ErrInvalid, `the property name %s contains "=", which --prop could not find`, quote(name))
		}
		if err := CheckText("value of the property "+name, value, MaxProperties); err != nil {
			return err
		}
	}
	return nil
}

// CleanText makes text from outside fit to store and to show: valid UTF-8, no
// control characters but newline and tab, and at most [MaxErrorText] bytes.
func CleanText(text string) string {
	var out strings.Builder
	for _, r := range text {
		switch {
		case r == '\r':
			continue
		case r != '\n' && r != '\t' && unprintable(r):
			r = utf8.RuneError
		}
		if out.Len()+utf8.RuneLen(r) > MaxErrorText {
			break
		}
		out.WriteRune(r)
	}
	return out.String()
}

func checkKey(key string) error { return checkPrintable("key", key, MaxKey) }

func checkPrintable(what, text string, limit int) error {
	if text == "" {
		return Errorf(ErrInvalid, "the %s is empty", what)
	}
	if err := CheckText(what, text, limit); err != nil {
		return err
	}
	for _, r := range text {
		if unprintable(r) {
			return Errorf(ErrInvalid, "the %s %s contains the unprintable character %U", what, quote(text), r)
		}
	}
	return nil
}

// unprintable is narrower than !unicode.IsPrint: joiners, wide spaces and
// characters newer than this build's tables all occur in real names.
func unprintable(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

func checkSize(what, text string, limit int) error {
	if len(text) > limit {
		return Errorf(ErrInvalid, "the %s is %d bytes; the limit is %d", what, len(text), limit)
	}
	return nil
}

// quote shows bad input in a message: escaped, and never at length.
func quote(s string) string {
	if len(s) > 80 {
		return strconv.Quote(strings.ToValidUTF8(s[:80], "")) + "…"
	}
	return strconv.Quote(s)
}
