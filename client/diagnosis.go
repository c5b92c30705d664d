package client

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/internal/payload/statepatch"
	"github.com/perdure-dev/perdure/internal/records/suspect"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/records/turns"
	"github.com/perdure-dev/perdure/internal/records/unreceived"
	"github.com/perdure-dev/perdure/internal/tasks"
	"github.com/perdure-dev/perdure/internal/text/reasons"
	"github.com/perdure-dev/perdure/store"
)

// Finding is one answer to "why is this not moving, and what do I do?".
type Finding struct {
	// Code is for programs. Later releases may add to these: dead_letter,
	// state_unreadable, no_key, held, no_worker, no_version, command, completed,
	// suspended, draining, locked, waiting, child, messages, running, job, timer, unpublished, unknown_position, crash_suspect, limit.
	Code string `json:"code"`
	Text string `json:"text"`
	// Advice says what to do, if anything. Command is a ctl line that does it, quoted for a POSIX shell.
	Advice  string `json:"advice,omitempty"`
	Command string `json:"command,omitempty"`
}

// diagnosis is what the findings are drawn from.
type diagnosis struct {
	Details
	// position is empty for all but a flow that has begun.
	position   *interp.Position
	cancelling bool
	// noKey says that StateError is for want of an encryption key.
	noKey    bool
	settings perdure.Service
	workers  []perdure.Worker
	now      time.Time
	findings []Finding
}

func diagnose(d Details, loaded store.Result, workers []perdure.Worker) []Finding {
	position, err := interp.Decode(payload.Position(loaded.Record))
	if err != nil {
		position = new(interp.Position)
	}
	g := diagnosis{
		Details: d, position: position, cancelling: loaded.CancelRequested || position.Cancelling,
		settings: loaded.Service, workers: workers, now: loaded.Now, noKey: errors.Is(payload.Unopened(loaded.Record), perdure.ErrNoKey),
	}
	g.job()
	g.failures()
	if d.Status != perdure.Completed {
		g.service()
		g.keys()
	}
	g.command()
	if !g.unknownPosition() {
		g.standing()
	}
	g.lock()
	g.messages()
	if len(g.findings) == 0 {
		g.running()
	}
	return g.findings
}

func (g *diagnosis) add(code, text, advice, command string) {
	g.findings = append(g.findings, Finding{code, text, advice, command})
}

// ctl gives the line that applies a ctl command to the instance.
func (g *diagnosis) ctl(command string) string {
	name := g.Ref.String()
	if strings.HasPrefix(name, "-") {
		name = g.ID.String() // it would be taken for a flag
	}
	return "ctl " + command + " " + shellWord(name)
}

func (g *diagnosis) failures() {
	if e := g.DeadLetter; e != nil {
		text := fmt.Sprintf("Its %s command was given up after attempt %d: %s", e.CommandType, e.Attempts, failure(e.Code, e.Message))
		switch {
		case g.Status == perdure.Completed:
			g.add("dead_letter", text, "", "")
		case e.Code == statepatch.ErrChanged.Code, e.Code == statepatch.ErrMisfit.Code:
			g.add("dead_letter", text, "Nothing was changed; make a new patch", "")
		default:
			g.add("dead_letter", text, "Mend the cause, then retry it", g.ctl("errors retry")+" --command "+e.CommandID.String())
		}
	}
	if g.noKey {
		g.add("no_key", "It cannot be read here: "+g.StateError, "Nothing is lost, and it can still be suspended, terminated or deleted", "")
	} else if g.StateError != "" {
		g.add("state_unreadable", "Its state is corrupt: "+g.StateError, "It can still be suspended, terminated or deleted", "")
	}
}

func (g *diagnosis) service() {
	name := g.Ref.ServiceName()
	if g.settings.Held {
		g.add("held", fmt.Sprintf("The service %s is on hold", name), "When it may go on, release it", "ctl services release "+name.String())
	}
	serving := servers(g.workers, name)
	if tasks.Pulls(g.settings) {
		serving = servers(g.workers, tasks.Offers)
	}
	switch {
	case len(g.workers) == 0:
		g.add("no_worker", "No worker is running", "Start a worker"+needed(g.Kind, name), "")
	case len(serving) == 0:
		g.add("no_worker", fmt.Sprintf("No live worker serves %s", name), "Start a worker"+needed(g.Kind, name), "")
	case g.Version != 0 && !slices.ContainsFunc(serving, func(s perdure.Served) bool { return slices.Contains(s.Versions, g.Version) }):
		g.add("no_version", fmt.Sprintf("No live worker has version %d of %s", g.Version, name),
			"Deploy that version again, or upgrade the instance to one that is deployed", "")
	}
}

// needed says what a worker must have in order to serve a service.
func needed(kind perdure.Kind, name perdure.ServiceName) string {
	switch {
	case kind.Hosted():
		return fmt.Sprintf(" that has the code of %s", name)
	case kind == perdure.KindExternal:
		return fmt.Sprintf(" whose config file has the endpoint of %s", name)
	}
	return fmt.Sprintf(" that has the code or the endpoint of %s", name)
}

func (g *diagnosis) command() {
	switch c := g.Command; {
	case c == nil:
	case tasks.Pulls(g.settings) && c.State == perdure.CommandLocked:
		g.add("command", fmt.Sprintf("Its %s command has been pulled by %s (attempt %d, locked until %s)",
			c.Type, c.Machine, c.Attempts, g.moment(c.Until)), "Wait: with no answer or heartbeat by then, it can be pulled again", "")
	case tasks.Pulls(g.settings) && c.State == perdure.CommandQueued:
		g.add("command", fmt.Sprintf("Its %s command has waited to be pulled since %s", c.Type, g.moment(c.EnqueuedAt)),
			"Check that the service runs, and calls POST /v1/tasks/take", "")
	case c.State == perdure.CommandLocked:
		g.add("command", fmt.Sprintf("Its %s command is being executed on %s (attempt %d, locked until %s)",
			c.Type, c.Machine, c.Attempts, g.moment(c.Until)), "Wait: if that worker is gone, another takes over then", "")
	case c.State == perdure.CommandPending:
		g.add("command", fmt.Sprintf("Its %s command failed on attempt %d and is due again at %s: %s",
			c.Type, c.Attempts, g.moment(c.Until), failure(c.LastCode, c.LastMessage)),
			"Mend the cause and wait, or withdraw the command", g.ctl("queue withdraw")+" --command "+c.ID.String())
	default:
		g.add("command", fmt.Sprintf("Its %s command has waited for a worker since %s", c.Type, g.moment(c.EnqueuedAt)), "", "")
	}
}

// cause gives the instance's error code and reason, to end a sentence with.
func (g *diagnosis) cause() string {
	if text := failure(g.ErrorCode, g.Reason); text != "" {
		return ": " + text
	}
	return ""
}

func (g *diagnosis) standing() {
	cause := g.cause()
	switch g.Condition {
	case perdure.Draining:
		g.add("draining", "It is being suspended, but is still at work"+g.atStep()+cause,
			"Wait for the step to finish; terminating the instance would cut it short", "")
	case perdure.ByUser, perdure.OnError, perdure.AtBreakpoint:
		g.suspension()
	case perdure.Succeeded, perdure.Cancelled, perdure.Terminated, perdure.Failed:
		g.add("completed", fmt.Sprintf("It is completed (%s)%s%s", g.Condition, cause, g.skipped()), "", "")
	case perdure.Cancelling:
		work := "runs its handlers and compensation"
		if g.Ref.ServiceName() == systemsite.Bulk {
			work = "counts the commands that it has queued as they end"
		}
		g.add("running", "It is being cancelled, and "+work+g.atStep()+cause, "", "")
		g.waiting()
	default:
		g.waiting()
	}
}

func (g *diagnosis) waiting() {
	timer := ""
	if !g.NextTimer.IsZero() {
		timer = "; its next timer is at " + g.moment(g.NextTimer)
	}
	switch {
	case g.Waiting == suspect.Waiting:
		g.suspected()
	case strings.HasPrefix(g.Waiting, reasons.StepLimits):
		g.add("waiting", fmt.Sprintf("It waits%s for %s%s", g.atStep(), g.Waiting, timer),
			"It goes on by itself; to hurry all that wait, raise the limits here (0 is none)",
			raiseLimits(g.settings, g.Ref))
	case strings.HasPrefix(g.Waiting, turns.Waiting):
		g.inLine(timer)
	case g.awaitsService(timer):
	case g.Waiting != "":
		g.add("waiting", fmt.Sprintf("It waits%s for %s%s", g.atStep(), g.Waiting, timer), "", "")
	case timer != "" && g.Step == "":
		g.add("waiting", "Its start is delayed until "+g.moment(g.NextTimer), "", "")
	case timer != "":
		g.add("waiting", "It waits"+g.atStep()+timer, "", "")
	default:
		g.behindTenant()
	}
}

// lock speaks only of a lock that no live worker holds: any other is how a loaded instance should be.
func (g *diagnosis) lock() {
	if g.Owner == (perdure.ID{}) || slices.ContainsFunc(g.workers, func(w perdure.Worker) bool { return w.ID == g.Owner }) {
		return
	}
	// An external instance is locked by its own service, which is never a worker.
	if !g.Kind.Hosted() && !g.LockExpires.IsZero() {
		g.add("locked", fmt.Sprintf("The client %s on %s holds its lock until %s; each save renews it", g.Owner, g.Machine, g.moment(g.LockExpires)),
			"Nothing needs doing: if that client is gone, the lock ends by itself", "")
		return
	}
	until := "with no expiry"
	if !g.LockExpires.IsZero() {
		until = "until " + g.moment(g.LockExpires)
	}
	text := fmt.Sprintf("It is locked %s by %s on %s", until, g.Owner, g.Machine)
	if g.Kind.Hosted() {
		text += ", which is not a live worker"
	}
	g.findings = slices.Insert(g.findings, 0, Finding{"locked", text, "If that owner is gone, take the lock from it", g.ctl("unlock --force")})
}

func (g *diagnosis) messages() {
	if g.MessagesError != "" {
		g.add("messages", "It has unconsumed messages that cannot be read here: "+g.MessagesError, "", "")
	}
	if len(g.Messages) == 0 {
		return
	}
	var names []string
	for _, m := range g.Messages {
		name := m.Name
		if name == interp.ReplyMessage {
			name = "the answer to an external step"
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	count := fmt.Sprint(len(g.Messages))
	if g.MoreMessages {
		count = "over " + count
	}
	advice := ""
	if g.Condition == perdure.Idle {
		advice = "They are kept until a step receives them; if one should have woken it, check the name"
	}
	if g.Status == perdure.Completed && g.Ref.Site != perdure.SystemSite {
		advice = "No step will receive them; retention sets them aside in " + unreceived.Service.String() + ", and a delete removes them"
	}
	g.add("messages", fmt.Sprintf("It has unconsumed messages (%s): %s", count, strings.Join(names, ", ")), advice, "")
}

func (g *diagnosis) running() {
	text := "it runs in its own service"
	switch {
	case g.Kind == perdure.KindService:
		text = "it is ready for calls"
	case g.Kind == perdure.KindFlow && g.Owner != perdure.ID{}:
		text = fmt.Sprintf("it is running%s on %s", g.atStep(), g.Machine)
	case g.Kind == perdure.KindFlow:
		text = "it is due for a worker to pick up" + g.atStep()
	}
	g.add("running", nothingHolds+text, "", "")
}

const nothingHolds = "Nothing holds it up: "

// allClear reports whether f says that nothing is in the way, which a later finding can prove wrong.
func (f Finding) allClear() bool {
	return f.Code == "running" && strings.HasPrefix(f.Text, nothingHolds)
}

func (g *diagnosis) atStep() string {
	if g.Step == "" {
		return ""
	}
	return " at step " + g.Step
}

// moment gives a time, and how far it is from the store's clock.
func (g *diagnosis) moment(t time.Time) string {
	const day = 24 * time.Hour
	d := t.Sub(g.now).Round(time.Second)
	span := d.Abs().String()
	if d.Abs() > 2*day {
		span = fmt.Sprintf("%d days", d.Abs().Round(day)/day)
	}
	if d > 0 {
		return fmt.Sprintf("%s, in %s", t.UTC().Format(time.RFC3339), span)
	}
	return fmt.Sprintf("%s, %s ago", t.UTC().Format(time.RFC3339), span)
}

// failure joins an error's code and its message, either of which may be missing.
func failure(code, message string) string {
	message = strings.TrimSpace(message)
	if code == interp.CodePanic { // its stack is in the reason, to be read once
		message, _, _ = strings.Cut(strings.TrimPrefix(message, "panic: "), "\n")
	}
	if code == "" || message == "" {
		return code + message
	}
	return code + ": " + message
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// shellWord quotes text so that a line which holds it is safe to paste, whatever the key.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
