package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/files/transfer"
)

// selectionFlags say, with the arguments, which instances an action is for.
type selectionFlags struct {
	filter   *filterFlags
	from     string
	all, yes bool
}

func (s *selectionFlags) add(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&s.yes, "yes", "y", false, "act on a filter without asking")
	cmd.Flags().Func("from", "act on those that this `FILE` names; - for standard input", func(name string) error {
		if name == "" || s.from != "" {
			return errors.New("name one file")
		}
		s.from = name
		return nil
	})
	cmd.Flags().BoolVar(&s.all, "all", false, "act on all, with no filter")
	s.filter = addFilter(cmd)
}

func (s *selectionFlags) byFilter() bool { return s.filter.given || s.all }

// selection gives the one selection that was asked for. Call release when it is no longer needed.
func (s *selectionFlags) selection(a *app, refs []string) (_ client.Selection, release func(), err error) {
	release = func() {}
	named, listed := len(refs) > 0, s.from != ""
	switch {
	case named && listed, (named || listed) && s.byFilter():
		return client.Selection{}, nil, usagef("give refs, --from or a filter, but only one of them")
	case s.byFilter():
		f, err := s.filter.get()
		return client.Matching(f), release, err
	case listed:
		return a.listedIn(s.from)
	case !named:
		return client.Selection{}, nil, usagef("say which instances: give refs, --from FILE or a filter, or --all for every one")
	}
	targets := make([]client.Target, len(refs))
	for i, ref := range refs {
		targets[i], err = client.ParseTarget(ref)
		if err != nil {
			return client.Selection{}, nil, err
		}
	}
	return client.Targets(all(targets, nil)), release, nil
}

// listedIn selects the instances that a file names. It is read once to check it,
// and again to count and to act. Those read a private copy, so that a pipe
// will do, and what is acted on is what was checked.
func (a *app) listedIn(name string) (client.Selection, func(), error) {
	original, err := a.open(name)
	if err != nil {
		return client.Selection{}, nil, err
	}
	defer original.Close()
	copied, err := os.CreateTemp("", "perdure-from-")
	if err != nil {
		return client.Selection{}, nil, err
	}
	_ = os.Remove(copied.Name()) // where an open file can be removed, not even a kill leaves it behind
	release := func() {
		_ = copied.Close()
		_ = os.Remove(copied.Name())
	}
	// It is checked as it is copied, so that a wrong file of any size is refused before it fills the disk.
	for _, err := range transfer.Targets(io.TeeReader(original, copied)) {
		if err != nil {
			release()
			return client.Selection{}, nil, inFile(name, err)
		}
	}
	size, err := copied.Seek(0, io.SeekCurrent)
	if err != nil {
		release()
		return client.Selection{}, nil, err
	}
	return client.Targets(func(yield func(client.Target, error) bool) {
		for t, err := range transfer.Targets(io.NewSectionReader(copied, 0, size)) {
			if !yield(client.Target{ID: t.ID, Ref: t.Ref}, inFile(name, err)) {
				return
			}
		}
	}), release, nil
}

// inFile puts the file's name before an error about its content.
func inFile(name string, err error) error {
	if !errors.Is(err, perdure.ErrInvalid) {
		return err
	}
	if name == "-" {
		name = "standard input"
	}
	return fmt.Errorf("%s: %w", name, err)
}

// confirm says how many a filter selects and, unless yes, asks whether to go on.
func (a *app) confirm(ctx context.Context, verb client.Verb, howMany string, yes bool) error {
	what := fmt.Sprintf("This will %s %s", verb, howMany)
	switch {
	case yes:
		a.nameInstallation()
		a.note("%s.", what)
		return nil
	case !a.terminal.in:
		a.nameInstallation()
		return perdure.Errorf(perdure.ErrInvalid, "%s, and there is no terminal to ask on; add --yes, or look first with --dry-run",
			strings.Replace(what, "This will", "this would", 1))
	}
	return a.ask(ctx, what)
}

// ask says on the terminal what is about to happen, and gives an error unless the answer is yes.
func (a *app) ask(ctx context.Context, what string) error {
	a.nameInstallation()
	_, _ = fmt.Fprintf(a.stderr, "%s. Go on? [y/N] ", what)
	// A read of the terminal cannot be interrupted, so it is left to end with the process.
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(a.stdin).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-ctx.Done():
		a.note("")
	}
	return errors.New("not confirmed, so nothing was changed")
}
