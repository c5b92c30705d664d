package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

// Everything that ctl prints passes through this file, so that text from users
// and endpoints can neither steer the terminal nor pose as a line of its own.

func isTerminal[S any](stream S) bool {
	f, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// steers reports whether a terminal would act on r and not just show it.
func steers(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// inert gives text as one line, with whatever steers written as an escape.
func inert(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, steers) {
		return text
	}
	var out strings.Builder
	for _, r := range text {
		if steers(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// say prints one line of data.
func (a *app) say(format string, args ...any) {
	_, _ = a.out.WriteString(inert(fmt.Sprintf(format, args...)) + "\n")
}

// sayWithTabs is say for a line of a user's file, whose tabs are its own.
func (a *app) sayWithTabs(line string) {
	parts := strings.Split(line, "\t")
	for i, part := range parts {
		parts[i] = inert(part)
	}
	_, _ = a.out.WriteString(strings.Join(parts, "\t") + "\n")
}

// note prints one line that is not data, on standard error.
func (a *app) note(format string, args ...any) {
	_ = a.out.Flush()
	_, _ = fmt.Fprintln(a.stderr, inert(fmt.Sprintf(format, args...)))
}

// printJSON prints v on one line.
func (a *app) printJSON(v any) error { return a.encode(v, "") }

// printValue prints a user's JSON value, digit for digit: on one line with
// --json or into a pipe, and indented on a terminal.
func (a *app) printValue(value perdure.JSON) error {
	if a.json || !a.terminal.out {
		return a.encode(value, "")
	}
	return a.encode(value, "  ")
}

func (a *app) encode(v any, indent string) error {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	enc.SetIndent("", indent)
	if err := enc.Encode(v); err != nil {
		return err
	}
	// JSON lets some characters that steer stand in a string. Escaping them keeps the value.
	text := buf.Bytes()
	for {
		i := bytes.IndexFunc(text, func(r rune) bool { return r > '~' && (steers(r) || r == utf8.RuneError) })
		if i < 0 {
			_, err := a.out.Write(text)
			return err
		}
		r, size := utf8.DecodeRune(text[i:])
		_, _ = a.out.Write(text[:i])
		_, _ = fmt.Fprintf(a.out, `\u%04x`, r)
		text = text[i+size:]
	}
}

// result prints v with --json, and otherwise the line.
func (a *app) result(v any, format string, args ...any) error {
	if a.json {
		return a.printJSON(v)
	}
	a.say(format, args...)
	return nil
}

// when gives a time: relative on a terminal, and otherwise in full.
func (a *app) when(t time.Time) string {
	switch {
	case t.IsZero():
		return ""
	case !a.terminal.out:
		return t.UTC().Format(time.RFC3339)
	}
	return moment.Relative(t)
}

// counted gives "1 instance" or "2 instances".
func counted(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
