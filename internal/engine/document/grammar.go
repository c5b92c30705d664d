package document

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/records/systemsite"
	"github.com/perdure-dev/perdure/internal/text/moment"
)

var errBadText = errors.New("the text does not have the form")

func accepts(ok bool) error {
	if !ok {
		return errBadText
	}
	return nil
}

func patterned(pattern, want string, check func(string) error) *form {
	return &form{want: want, check: check, schema: map[string]any{"type": "string", "pattern": "^" + pattern + "$"}}
}

func whole(least, most int) *form {
	return &form{
		want: fmt.Sprintf("a whole number from %d to %d", least, most), schema: map[string]any{"type": "integer", "minimum": least, "maximum": most},
		check: func(text string) error {
			n, err := parseWhole(text)
			return cmp.Or(err, accepts(least <= n && n <= most))
		},
	}
}

func number(least float64) *form {
	return &form{
		want: fmt.Sprintf("a number from %v", least), schema: map[string]any{"type": "number", "minimum": least},
		check: func(text string) error {
			f, err := strconv.ParseFloat(text, 64)
			return cmp.Or(err, accepts(f >= least && !math.IsInf(f, 0)))
		},
	}
}

func checkService(text string) error {
	service, err := perdure.ParseServiceName(text)
	return cmp.Or(err, systemsite.Refuse(service))
}

// cutRun splits "billing.create".
func cutRun(text string) (service perdure.ServiceName, operation string, err error) {
	name, operation, _ := strings.Cut(text, ".")
	service, err = perdure.ParseServiceName(name)
	return service, operation, cmp.Or(err, checkService(name), perdure.CheckName("operation", operation))
}

const (
	namePattern = `[A-Za-z0-9_-]{1,63}`
	unlimited   = "unlimited"
)

// The forms of scalars.
var (
	plainText = &form{want: "text", schema: map[string]any{"type": []string{"string", "number", "boolean"}}, check: func(text string) error {
		return perdure.CheckText("text", text, perdure.MaxReason)
	}}
	name = patterned(namePattern, "a name of up to 63 ASCII letters, digits, - and _", func(text string) error {
		return perdure.CheckName("", text)
	})
	serviceName = patterned("("+namePattern+":)?"+namePattern, "the name of a flow, such as orders or eu:orders, outside the site system", checkService)
	operation   = patterned("("+namePattern+":)?"+namePattern+`\.`+namePattern, "a service, a dot and an operation, such as billing.create", func(text string) error {
		_, _, err := cutRun(text)
		return err
	})
	duration = patterned(`([0-9.]+(d|h|m|s|ms|us|ns))+`, "a duration above zero with its unit, such as 100ms, 30s, 5m, 48h or 7d", func(text string) error {
		d, err := moment.Duration(text)
		return cmp.Or(err, accepts(d > 0))
	})
	boolean = &form{want: "true or false", schema: map[string]any{"type": "boolean"}, check: func(text string) error {
		_, err := strconv.ParseBool(text)
		return err
	}}
	property = &form{want: "the name of a property, of up to 63 bytes", schema: map[string]any{"type": "string"}, check: func(text string) error {
		return perdure.CheckProperties(map[string]string{text: ""})
	}}
	fieldPath = patterned(`[^.]+(\.[^.]+)*`, "the name of a field, or a path such as customer.email", func(text string) error {
		return accepts(!slices.Contains(strings.Split(text, "."), "") && strings.Count(text, ".") < MaxNesting)
	})
	count    = whole(1, math.MaxInt32)
	attempts = &form{
		want: "a whole number from 1, or " + unlimited, schema: map[string]any{"anyOf": []any{count.schema, map[string]any{"enum": []string{unlimited}}}},
		check: func(text string) error { return accepts(text == unlimited || count.check(text) == nil) },
	}
	version     = whole(1, perdure.MaxVersion)
	reuseRule   = choice("never", "completed", "failed", "terminate")
	childPolicy = choice("leave", "cancel", "terminate")
)

// The forms that several shapes share.
var (
	expression  = &form{kind: expressionForm, want: "a CEL expression, such as state.total"}
	steps       = listOf(&form{kind: shapeForm, want: "a step, such as {step: charge, run: billing.charge}"}, "a list of steps, each after a dash")
	assignments = tableOf(fieldPath, expression, "a map from fields to expressions, such as {account: result.id}")
	properties  = may("properties", tableOf(property, expression, "a map from properties to expressions"), "Properties of the new instance.")
	reuse       = may("reuse", reuseRule, "When the start may take a key that an instance has already.")

	retry = may("retry", record(
		need("attempts", attempts, "How many in all."),
		may("delay", duration, "The first wait. The default is 1s."),
		may("factor", number(1), "Multiplies each wait to give the next. The default is 2."),
		may("max_delay", duration, "The longest wait. The default is 100 times the first."),
	), "How often it is tried, and its undo too.")
	timeouts = []field{
		may("timeout", duration, "How long it may take."),
		may("timeout_from", expression, "The timeout, as an expression.").or("timeout"),
	}
	limits = may("limits", listOf(record(
		need("name", name, "Steps of all flows share a limit by its name."),
		may("at_once", count, "How many steps may run at once."),
		may("per_second", number(0), "How many steps may start in a second."),
		may("key", expression, "Makes the limit hold for each key apart."),
	), "a list of limits"), "Each attempt waits for its turn under these.")
	input = may("input", expression, "What it is given. The default is the whole state.")

	handlerFields = []field{
		may("reject", listOf(record(
			need("when", expression, "A condition on state and request."),
			may("code", name, "The code that the asker gets."),
			need("reason", plainText, "What the asker is told."),
		), "a list of rules with when and reason"), "The first rule that holds rejects the request, and nothing changes."),
		may("set", assignments, "Changes to the state. They can use request."),
		may("steps", steps, "Work to do before the reply."),
		may("reply", expression, "The answer. Without steps it can use request."),
	}
	answers = may("answers", listOf(record(slices.Concat([]field{need("request", name, "The name of the request.")}, handlerFields)...), "a list of requests"),
		"Requests that it answers for as long as it is open.")
	waitFields = slices.Concat(timeouts, []field{
		may("deadline", expression, "The time at which the wait ends.").or("timeout"),
		may("on_timeout", steps, "Runs if the time comes first. Without it the error timeout is raised."),
		answers,
	})
	messageFields = []field{
		may("when", expression, "Takes only a message for which this holds. The others stay stored."),
		may("set", assignments, "Changes to the state. They can use message."),
	}
	stepName = may("name", name, "The name of the step, if it is not that of the message or the request.")

	childFields = []field{
		need("flow", serviceName, "The flow to start, in Go or a document."),
		input,
		may("key", expression, "The child's key. The default is a new UUID."),
		properties, reuse,
		may("on_error", choice("suspend", "abandon", "cancel", "terminate", "fail"), "What an unhandled error does to the child."),
		may("on_parent_end", parentEnd(), "What becomes of the child when the parent ends: one policy, or one for each event."),
	}
)

var parentEvents = []string{"cancelled", "terminated", "timeout", "finished"}

func parentEnd() *form {
	var fields []field
	for _, event := range parentEvents {
		fields = append(fields, may(event, childPolicy, "The policy for this event."))
	}
	f := record(fields...)
	f.short = childPolicy
	return f
}

// workFields are those of a step that calls a service. address has what finds the instance of a durable one.
func workFields(address ...field) []field {
	call := slices.Concat([]field{need("run", operation, "The service and its operation.")}, address, []field{
		input, may("set", assignments, "Changes to the state. They can use result."),
	})
	undo := record(slices.Concat(call, []field{
		may("keep", expression, "Taken from the state as the step left it. The undo's input has it as kept."),
		may("even_if_failed", boolean, "Also undoes a run that failed or timed out."),
	})...)
	return slices.Concat(call, timeouts, []field{retry, limits, may("undo", undo, "What compensates the step.")})
}

// A shape is one kind of step.
type shape struct {
	form *form
	kind interp.Kind
	// build fills in a node that has its name and its kind.
	build func(*builder, *value, *interp.Node)
}

func (s *shape) name() string { return s.form.fields[0].name }

func shapeNamed(name string) *shape {
	for _, s := range shapes() {
		if s.name() == name {
			return s
		}
	}
	return nil
}

// shapeOf goes by the first key that names a shape.
func shapeOf(v *value) *shape {
	for _, member := range v.parts {
		if s := shapeNamed(member.key); s != nil {
			return s
		}
	}
	return nil
}

// shapes is set by init, since the builders of the shapes call it.
var shapes func() []*shape

func init() { shapes = sync.OnceValue(allShapes) }

func allShapes() (all []*shape) {
	add := func(key string, kind interp.Kind, build func(*builder, *value, *interp.Node), about string, fields ...field) {
		all = append(all, &shape{record(slices.Concat([]field{need(key, name, about)}, fields)...), kind, build})
	}
	when := need("when", expression, "A condition on the state.")
	body := need("steps", steps, "What it holds.")
	branches := need("branches", listOf(steps, "a list of branches, each a list of steps"), "The branches.")
	reason := may("reason", plainText, "Why, for the operator.")

	add("step", interp.Step, (*builder).step, "Calls an external service.",
		append(workFields(), may("heartbeat", duration, "How long a service that has the step may stay silent."))...)
	add("invoke", interp.Step, (*builder).invoke, "Calls an operation of a durable service, once.",
		workFields(need("key", expression, "The key of the service's instance."))...)
	add("assign", interp.Assign, (*builder).assign, "Changes the state.", need("set", assignments, "The changes."))

	add("if", interp.If, (*builder).choose, "Chooses by a condition.", when, need("then", steps, "Runs if it holds."), may("else", steps, "Runs if it does not."))
	add("switch", interp.Switch, (*builder).switchOn, "Chooses by a value.", need("value", expression, "Text, a number, or true or false."),
		need("cases", tableOf(plainText, steps, "a map from values to lists of steps"), "The steps for each value."), may("default", steps, "Runs for any other value."))
	add("while", interp.While, (*builder).while, "Repeats while a condition holds.", when, body)
	add("for_each", interp.ForEach, (*builder).forEach, "Runs steps for each item. In a round, state is the item.",
		need("items", expression, "A list."), body, may("at_once", count, "How many rounds may be under way. The default is 1."),
		may("label", expression, "Names a round, after its item."),
		may("collect", assignments, "Changes to the state after each round. They can use item and index."))
	add("parallel", interp.Parallel, (*builder).parallel, "Runs branches at the same time, until all have ended.", branches)
	add("race", interp.Parallel, (*builder).parallel, "Runs branches at the same time, until the first has ended.", branches)

	add("delay", interp.Delay, (*builder).delay, "Waits for a time.",
		need("for", duration, "How long.").or("until"), may("until", expression, "A time, or a duration from now."))
	add("receive", interp.Receive, (*builder).receive, "Waits for the message of this name.", slices.Concat(messageFields, waitFields, []field{stepName})...)
	messages := record(slices.Concat([]field{need("message", name, "The name of the message.")}, messageFields, []field{may("steps", steps, "Runs if it comes first.")})...)
	add("listen", interp.Listen, (*builder).listen, "Waits for the first of several messages.",
		slices.Concat([]field{need("messages", listOf(messages, "a list of messages"), "The messages.")}, waitFields)...)
	add("wait", interp.Condition, (*builder).waitFor, "Waits until a condition holds.", slices.Concat([]field{when}, waitFields)...)
	add("request", interp.Request, (*builder).request, "Waits until it has accepted the request of this name.", slices.Concat(handlerFields, waitFields, []field{stepName})...)
	keyFields := []field{need("property", property, "The name of the key."), need("value", expression, "Its value.")}
	add("correlate", interp.Correlate, (*builder).correlate, "Registers a key by which messages find this instance.", keyFields...)

	add("send", interp.Send, (*builder).send, "Sends a message to an instance, once.",
		need("message", name, "The name of the message."), need("to", serviceName, "The flow."),
		need("key", expression, "The instance's key.").or("correlation"), may("correlation", record(keyFields...), "Finds the instance by a correlation key."),
		may("payload", expression, "What the message holds."),
		may("or_start", record(need("input", expression, "Its input."), properties, reuse, may("at", expression, "When its first step runs."),
			may("tenant", expression, "Its tenant."), may("priority", whole(-perdure.MaxPriority, perdure.MaxPriority), "Its priority.")),
			"Starts the instance if it does not exist.").or("correlation"))
	add("publish", interp.Publish, (*builder).publish, "Publishes on a NATS subject, at least once.",
		need("subject", plainText, "The subject.").or("subject_from"), may("subject_from", expression, "The subject, as an expression."),
		need("payload", expression, "What to publish."), may("headers", tableOf(name, expression, "a map from headers to expressions"), "Its headers."))
	add("feed", interp.Append, (*builder).feed, "Adds an item to the instance's feed.", need("value", expression, "The item."))
	add("start", interp.Start, (*builder).child, "Starts another flow, and does not wait.", childFields...)
	add("call", interp.Call, (*builder).call, "Starts another flow, and waits for its result.",
		append(slices.Clip(childFields), may("set", assignments, "Changes to the state. They can use result."))...)

	handler := record(may("code", plainText, "The code to catch. The default is every error."),
		may("set", assignments, "Changes to the state. They can use error."), may("steps", steps, "The handler."))
	add("scope", interp.Scope, (*builder).scope, "Groups steps that share handlers, a timeout or a compensation.", slices.Concat([]field{
		body, may("catch", listOf(handler, "a list of handlers, each after a dash"), "The first handler that fits takes an error."),
		may("on_cancel", steps, "Runs if the body is cancelled."), may("undo", steps, "Compensates the scope as a whole."),
		may("confirm", boolean, "Nothing inside is compensated after its end."), answers,
	}, timeouts)...)
	add("atomic", interp.Atomic, (*builder).atomic, "Commits its changes, sends, starts and publishes together or not at all.", slices.Concat([]field{body, retry}, timeouts)...)
	add("compensate", interp.Compensate, (*builder).compensate, "In a handler, undoes what committed in its scope, the latest first.",
		may("targets", listOf(name, "a list of names"), "Undoes only these, in this order."))
	add("throw", interp.Throw, (*builder).throw, "Raises an error.", may("code", name, "Its code. The default is error."),
		reason, may("reason_from", expression, "The reason, as an expression.").or("reason"))
	add("rethrow", interp.Rethrow, func(*builder, *value, *interp.Node) {}, "In a catch, passes the error on.")
	add("suspend", interp.Suspend, (*builder).halt, "Suspends the instance. A resume goes on after it.", reason)
	add("terminate", interp.Terminate, (*builder).halt, "Ends the instance as terminated.", reason)
	return all
}

// top is the form of a whole document.
var top = sync.OnceValue(func() *form {
	var options []string
	for _, option := range perdure.Options() {
		options = append(options, string(option))
	}
	return record(
		need("flow", serviceName, "The name of the flow."),
		need("version", version, "Its version. New instances take the highest."),
		need("steps", steps, "What it does, in order."),
		may("description", plainText, "What it is for."),
		may("options", tableOf(choice(options...), plainText, "a map from options to values, such as {on_error: cancel}"), "Options of the service. The config file and an operator override them."),
		may("begin", expression, "Makes the first state from input. The default is the input itself."),
		may("result", expression, "Makes the result from the last state. The default is the whole state."),
		may("upgrades", listOf(record(
			need("from", version, "The version that instances come from."),
			may("renamed", tableOf(name, name, "a map from old names of steps to new ones"), "The steps that have another name now."),
			may("convert", expression, "Makes this version's state from that one's."),
		), "a list of upgrades, each after a dash"), "How this version takes over instances of others."),
		may("anchors", expression, "Not read: a place for YAML anchors."),
		may("$schema", plainText, "Not read: where an editor finds the schema."),
	)
})
