package demo

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/perdure-dev/perdure"
)

// A suggestion is a ctl command to try.
type suggestion struct {
	// args is as typed in a shell, after "ctl".
	args string
	// why is printed beside it.
	why string
	// needs is the ref of an instance without which, or once it has completed, the command would fail.
	needs string
}

var general = []suggestion{
	{args: "list --limit 10", why: "the newest instances"},
	{args: "count --by service", why: "how many there are"},
	{args: "errors", why: "the error log"},
}

// suggest prints, in one write, the commands that will work on the store as it is.
func (d *demo) suggest(ctx context.Context, ctlFlags []string) {
	all := append([]suggestion(nil), general...)
	for _, sample := range d.samples {
		for _, s := range sample.try {
			if s.needs == "" || d.takesCommands(ctx, s.needs) {
				all = append(all, s)
			}
		}
	}
	if ctx.Err() != nil {
		return
	}
	ctl, flags := ctlCommand(), ""
	for _, flag := range ctlFlags {
		flags += " " + shellWord(flag)
	}
	var text strings.Builder
	for _, s := range all {
		// The comment has a line to itself, since zsh takes none after a pasted command.
		fmt.Fprintf(&text, "  %s:\n    %s %s%s\n", s.why, ctl, s.args, flags)
	}
	d.say("\nTry these in a second terminal, from this directory.\n\n%s\nOr do the same in the console:\n  %s\n\n"+
		"The worker keeps running. Ctrl-C stops it, and the data is kept.", &text, d.link)
}

func (d *demo) takesCommands(ctx context.Context, ref string) bool {
	id, err := perdure.ParseID(ref)
	if err != nil {
		return false
	}
	instance, err := d.client.Get(ctx, id)
	return err == nil && instance.Status != perdure.Completed
}

// ctlCommand returns what to type for the ctl that belongs with this worker.
func ctlCommand() string {
	onPath, _ := exec.LookPath("ctl")
	if self, err := os.Executable(); err == nil {
		beside := filepath.Join(filepath.Dir(self), "ctl")
		if beside == onPath {
			return "ctl"
		}
		if _, err := exec.LookPath(beside); err == nil {
			return shellWord(beside)
		}
	}
	if _, err := os.Stat("cmd/ctl/main.go"); err == nil {
		return "go run ./cmd/ctl"
	}
	return "ctl"
}

var plainWord = regexp.MustCompile(`^[\w./:@+-]+$`)

func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
