package cli

import (
	"fmt"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
)

// report presents what an action did: a line for each instance that was named
// on the command line, and otherwise a summary.
type report struct {
	a     *app
	flags *actionFlags
	total int64
	named bool
}

// outcomeObject is a command's fields, where there is a command, and the result.
type outcomeObject struct {
	*perdure.Command
	InstanceID perdure.ID  `json:"instance_id"`
	Ref        perdure.Ref `json:"ref"`

	Result  client.Result `json:"result"`
	DryRun  bool          `json:"dry_run,omitempty"`
	Detail  string        `json:"detail,omitempty"`
	Code    string        `json:"code,omitempty"`
	Message string        `json:"message,omitempty"`
}

func (r report) outcome(o client.Outcome) {
	a, dryRun := r.a, r.flags.options.DryRun
	if o.Err != nil && !r.flags.each && (r.total > 1 || r.flags.children) {
		a.note("%v", o.Err) // for a single ref it is the run's own error
	}
	switch {
	case a.json && (o.Result != client.Refused || r.flags.each):
		object := outcomeObject{InstanceID: o.Target.ID, Ref: o.Target.Ref, Result: o.Result, DryRun: dryRun, Detail: o.Detail, Code: o.Code()}
		if o.Command.ID != (perdure.ID{}) {
			object.Command = &o.Command
		}
		if o.Err != nil {
			object.Message = o.Err.Error()
		}
		if r.flags.answers {
			_ = a.printJSON(object.withAnswer())
		} else {
			_ = a.printJSON(object) // a failure to write is reported when the run ends
		}
	case o.Err == nil && len(o.Command.Result) > 0 && r.total == 1:
		a.note("%s: %s", o.Target, r.success(o))
		_ = a.encode(o.Command.Result, "  ")
	case o.Err == nil && len(o.Command.Result) > 0:
		a.say("%s: %s: %s", o.Target, r.success(o), brief(string(o.Command.Result)))
	case o.Err == nil && o.Detail != "":
		a.say("%s: %s (%s)", o.Target, r.success(o), o.Detail)
	case o.Err == nil:
		a.say("%s: %s", o.Target, r.success(o))
	case r.flags.each:
		a.say("%s: %s: %v", o.Target, o.Result, o.Err)
	}
}

func (r report) success(o client.Outcome) string {
	switch verb := r.flags.action.Verb; {
	case r.flags.options.DryRun && perdure.CommandType(verb).Custom():
		return "would take " + string(verb)
	case r.flags.options.DryRun:
		return "would " + string(verb)
	case verb == client.Delete:
		return "deleted"
	case verb == client.Fork:
		return "forked"
	case verb == client.Dismiss:
		return "dismissed"
	case verb == client.Withdraw:
		return string(o.Command.Type) + " withdrawn"
	case o.Result == client.Done && o.Command.Type.Custom():
		return string(o.Command.Type) + " done"
	case o.Result == client.Accepted && !o.Command.At.IsZero():
		return fmt.Sprintf("%s delayed until %s, as %s", o.Command.Type, r.a.exactly(o.Command.At), o.Command.ID)
	case o.Result == client.Accepted && o.Command.Type.Custom():
		return fmt.Sprintf("%s queued, as %s", o.Command.Type, o.Command.ID)
	case o.Result == client.Done:
		return string(o.Command.Type.Done())
	}
	return string(o.Command.Type) + " queued"
}

func (r report) summary(s client.Summary) error {
	switch {
	case r.named || r.flags.each:
		return nil
	case r.a.json:
		return r.a.printJSON(s)
	}

	var parts []string
	add := func(n int64, what string, always bool) {
		if n > 0 || always {
			parts = append(parts, fmt.Sprintf("%d %s", n, what))
		}
	}
	title := string(s.Verb)
	if s.DryRun {
		title += " (dry run)"
		add(s.Accepted, "would be accepted", true)
		add(s.Refused, "would be refused", true)
	} else {
		waits := r.flags.options.Wait || !s.Verb.Queues()
		add(s.Done, "done", waits)
		open := "queued"
		if !r.flags.action.At.IsZero() {
			open = "delayed"
		}
		add(s.Accepted-s.Done-s.Failed-s.Dropped-s.TimedOut, open, !waits)
		add(s.Failed, "failed", false)
		add(s.Dropped, "dropped", false)
		add(s.TimedOut, "still queued", false)
		add(s.Refused, "refused", true)
	}
	r.a.say("%s: %s", title, strings.Join(parts, ", "))
	for _, cause := range s.Causes {
		r.a.say("%d %s (%s)", cause.Count, strings.ReplaceAll(string(cause.Result), "_", " "), cause.Code)
		for _, example := range cause.Examples {
			r.a.say("  %s", example)
		}
		if more := cause.Count - int64(len(cause.Examples)); more > 0 {
			r.a.say("  and %d more", more)
		}
	}
	return nil
}
