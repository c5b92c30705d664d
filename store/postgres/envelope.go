package postgres

import (
	"encoding/json"

	"github.com/perdure-dev/perdure/internal/payload"
	"github.com/perdure-dev/perdure/store"
)

// An envelope is the subject and the headers of an outgoing message that has headers or is encrypted. Its row has no
// subject of its own. So the first release, which would publish it wrongly, cannot, and leaves it to a later one.
type envelope struct {
	Subject string            `json:"subject"`
	Headers map[string]string `json:"headers"`
}

func needsEnvelope(o store.Outgoing) bool { return len(o.Headers) > 0 || payload.IsSealed(o.Payload) }

func plainSubject(o store.Outgoing) string {
	if needsEnvelope(o) {
		return ""
	}
	return o.Subject
}

func envelopeOf(o store.Outgoing) []byte {
	if !needsEnvelope(o) {
		return nil
	}
	data, _ := json.Marshal(envelope{o.Subject, o.Headers}) // strings always can be
	return data
}

// openEnvelope fills o in from the column envelope, which may be null.
func openEnvelope(data []byte, o *store.Outgoing) error {
	if data == nil {
		return nil
	}
	var e envelope
	err := json.Unmarshal(data, &e)
	o.Subject, o.Headers = e.Subject, e.Headers
	return err
}
