package endpoint

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/text/subjects"
)

type natsCaller struct {
	signer
	conn    *nats.Conn
	subject string
}

// statusHeader is how a reply says 202, since NATS has no status for a success.
const statusHeader = "Perdure-Status"

func newNATS(conn *nats.Conn, subject string, target Target) (Caller, error) {
	if subjects.Check(subject, subjects.Longest) != nil || subject[0] == '/' {
		// The text is left out: it may be a server's URL, with a password.
		return nil, perdure.Errorf(perdure.ErrInvalid,
			"a NATS endpoint is a subject with no wildcard, not a server's URL; write it like nats:billing.control")
	}
	if conn == nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "the endpoint nats:%s needs a NATS connection", subject)
	}
	if target.TLS != nil {
		return nil, errNoTLS
	}
	s, err := newSigner(target)
	if err != nil {
		return nil, err
	}
	return &natsCaller{signer: s, conn: conn, subject: subject}, nil
}

func (e *natsCaller) Call(ctx context.Context, call Call) (Answer, error) {
	if !e.conn.IsConnected() {
		return Answer{}, ErrNotSent // the client would keep the request, and send it after its lock has gone
	}
	msg := nats.NewMsg(e.subject)
	msg.Data = call.Body
	if err := e.sign(call, msg.Header.Set); err != nil {
		return Answer{}, err
	}
	reply, err := e.conn.RequestMsgWithContext(ctx, msg)
	switch {
	case errors.Is(err, nats.ErrNoResponders):
		return Answer{}, e.failure(CodeUnreachable, "nothing listens on "+e.subject)
	case err != nil && ctx.Err() != nil:
		return Answer{}, e.failure(CodeTimeout, err.Error())
	case err != nil:
		return Answer{}, e.failure(CodeUnreachable, err.Error())
	}

	status, text := reply.Header.Get(micro.ErrorCodeHeader), reply.Header.Get(micro.ErrorHeader)
	if status == "" && text == "" {
		if stream := acknowledger(reply.Data); stream != "" {
			return Answer{}, e.failure(CodeUnreachable, "the stream "+stream+" answered in place of the service; use a subject that no stream covers")
		}
		answer := Answer{Later: reply.Header.Get(statusHeader) == "202"}
		if call.MaxResult > 0 {
			answer.Body = reply.Data
		}
		return answer.within(call.MaxResult)
	}
	code := "nats_error"
	if n, err := strconv.ParseUint(status, 10, 16); err == nil {
		code = "nats_" + strconv.FormatUint(n, 10)
	}
	failure := e.failure(code, cmp.Or(text, string(reply.Data[:min(len(reply.Data), maxResponse)]), status))
	failure.Final, failure.Wait = code == "nats_422", retryAfter(reply.Header.Get)
	return Answer{}, failure
}

func (e *natsCaller) Uses(conn *nats.Conn) bool { return e.conn == conn }

// acknowledger gives the name of the stream whose acknowledgement the reply is, or "".
func acknowledger(reply []byte) string {
	var ack struct {
		Stream string  `json:"stream"`
		Seq    *uint64 `json:"seq"`
	}
	if len(reply) == 0 || json.Unmarshal(reply, &ack) != nil || ack.Seq == nil {
		return ""
	}
	return ack.Stream
}
