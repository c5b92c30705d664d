package pages

import (
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/ops"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

// custom stands for a command of the user's own, until the confirmation names it. No command can have this name.
const custom client.Verb = "own command"

// customAction reads the name and the argument that a confirmation has.
func customAction(f *form) (client.Action, error) {
	name := f.text("name")
	if !perdure.CommandType(name).Custom() {
		return client.Action{}, perdure.Errorf(perdure.ErrInvalid, "%.80q is not the name of a command that a service can declare", name)
	}
	argument, err := f.json("argument")
	return client.Action{Verb: client.Verb(name), Argument: argument}, err
}

// delay gives an action the time that a confirmation has, if any.
func delay(a *client.Action, text string) (err error) {
	if strings.TrimSpace(text) == "" {
		return nil
	}
	a.At, err = moment.Parse(text, moment.Ahead)
	if err != nil {
		return perdure.Errorf(perdure.ErrInvalid, "the time: %w", err)
	}
	return nil
}

// declaredCommands names the users' own commands of the services that a filter's site and service select.
func declaredCommands(r request, f perdure.Filter) (names []perdure.CommandType, _ error) {
	services, err := ops.Of(r.c).Reads().Services(r.Context())
	for _, s := range services {
		if (f.Site == "" || f.Site == s.Canonical().Site) && (f.Service == "" || f.Service == s.Service) {
			names = append(names, s.Commands()...)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), err
}

// actAndShow submits one command, and goes to its own page, which follows it to its result.
func actAndShow(r request, p plan, action client.Action) error {
	cmd, err := r.c.Submit(r.Context(), p.IDs[0], action)
	if err != nil {
		return err
	}
	return r.redirect("commands/"+cmd.ID.String(), "")
}

func commandInPath(r request) (perdure.ID, error) {
	id, err := uuid.Parse(r.PathValue("command"))
	if err != nil {
		return id, perdure.Errorf(perdure.ErrInvalid, "%.80q is not the id of a command", r.PathValue("command"))
	}
	return id, nil
}

// command shows one of the user's own commands, or one that was delayed.
func command(r request) error {
	id, err := commandInPath(r)
	if err != nil {
		return err
	}
	cmd, err := r.c.Command(r.Context(), id, perdure.ID{})
	if err != nil {
		return err
	}
	return r.show("command", frame{Title: string(cmd.Type), Section: "queue", Live: true, Page: cmd})
}

func withdrawCommand(r request) error {
	id, err := commandInPath(r)
	if err != nil {
		return err
	}
	if _, err := r.c.WithdrawCommand(r.Context(), id, perdure.ID{}); err != nil {
		return err
	}
	return r.redirect("commands/"+id.String(), "done")
}

// Delays reports whether the verb is a command, which can wait for a time.
func (p plan) Delays() bool { return p.Verb == custom || perdure.CommandType(p.Verb).Done() != "" }
