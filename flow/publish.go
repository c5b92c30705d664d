package flow

import (
	"cmp"
	"fmt"
	"reflect"

	"github.com/perdure-dev/perdure/internal/engine/interp"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/text/subjects"
)

// MaxPublish is the most bytes that Publish sends: NATS's default limit, less room for headers.
const MaxPublish = subjects.MaxPayload

const subjectRule = `a subject is words joined by dots, with no spaces or wildcards, and not under "perdure." or "$"`

// Publish publishes a payload as JSON on a NATS subject, after the next commit and at least
// once. Each copy has the same Nats-Msg-Id, by which a JetStream stream drops repeats.
func Publish[S, T any](f *Builder[S], name, subject string, payload func(*S) T) {
	s := PublishTo(f, name, func(s *S) (string, T) { return subject, payload(s) })
	f.draft.require(payload != nil, s.node, "was given nil for a function that it needs")
	f.draft.require(subjects.CheckPublish(subject, nil) == nil, s.node, fmt.Sprintf("cannot publish on %q; %s", subject, subjectRule))
}

// PublishShape is a PublishTo that can be given headers.
type PublishShape[S any] struct {
	shape[S]
	headers *func(*S) map[string]string
}

// PublishTo is [Publish] for a subject that is taken from the state. One that cannot be published on raises the error "invalid".
func PublishTo[S, T any](f *Builder[S], name string, message func(*S) (subject string, payload T)) PublishShape[S] {
	for _, fault := range codec.Faults(reflect.TypeFor[T]()) {
		if fault.Hidden { // the others may only concern a read, which is not ours
			f.draft.warnings = append(f.draft.warnings, fault.Warning("what "+name+" publishes"))
		}
	}
	var headers func(*S) map[string]string
	emit := emitting(func(s *S, _ string) (e interp.Emission, err error) {
		subject, payload := message(s)
		e.Name = subject
		if headers != nil {
			e.Headers = headers(s)
		}
		e.Payload, err = codec.Marshal("payload", &payload)
		return e, cmp.Or(err, subjects.CheckPublish(subject, e.Payload), subjects.CheckHeaders(e.Headers))
	})
	return PublishShape[S]{f.add(&interp.Node{Name: name, Kind: interp.Publish, Emit: emit}, message != nil), &headers}
}

// Headers adds headers that are taken from the state, of up to 3 KiB together. A name is made of ASCII letters,
// digits, - and _. It is not traceparent and does not begin with Nats-. A value has no control character.
func (s PublishShape[S]) Headers(headers func(*S) map[string]string) { *s.headers = headers }
