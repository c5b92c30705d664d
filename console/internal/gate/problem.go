package gate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/console/internal/sso"
	"github.com/perdure-dev/perdure/internal/files/textfile"
	"github.com/perdure-dev/perdure/internal/payload/codec"
	"github.com/perdure-dev/perdure/internal/transport"
)

// ProblemType is the media type of a [Problem].
const ProblemType = "application/problem+json"

// Problem is an error as RFC 9457 describes it.
type Problem struct { //nolint:errname // the RFC's name, and that of the schema
	Title         string `json:"title"`
	Status        int    `json:"status"`
	Code          string `json:"code" doc:"For programs: invalid, not_found, busy, lock_lost and so on."`
	Detail        string `json:"detail" doc:"For people: the cause and the next step."`
	OperationCode string `json:"operation_code,omitempty" doc:"The code of an operation's own error."`
}

// NewProblem makes a problem.
func NewProblem(status int, code, detail string) *Problem {
	return &Problem{Title: http.StatusText(status), Status: status, Code: code, Detail: detail}
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus implements huma.StatusError.
func (p *Problem) GetStatus() int { return p.Status }

// ContentType implements huma.ContentTypeFilter.
func (*Problem) ContentType(string) string { return ProblemType }

var errBody = errors.New("the body cannot be read")

// statuses gives the status of each kind of error. The first that matches counts.
var statuses = []struct {
	kind   *perdure.Error
	status int
}{
	{client.ErrUnauthenticated, http.StatusUnauthorized},
	{client.ErrForbidden, http.StatusForbidden},
	{perdure.ErrInvalid, http.StatusUnprocessableEntity},
	{client.ErrUnanswered, http.StatusGatewayTimeout},
	{client.ErrDeadLettered, http.StatusFailedDependency},
	{perdure.ErrConflict, http.StatusConflict},
	{perdure.ErrNotFound, http.StatusNotFound},
	{perdure.ErrUnsupported, http.StatusNotImplemented},
	{perdure.ErrOutcomeUnknown, http.StatusServiceUnavailable},
	{perdure.ErrStatementTimeout, http.StatusServiceUnavailable},
	{transport.ErrNoHost, http.StatusServiceUnavailable},
	{perdure.ErrNoKey, http.StatusInternalServerError},
	{codec.ErrUnreadable, http.StatusInternalServerError},
}

// Problem says what the client is to be told of err. The text of one that is the server's
// fault may name servers and users, and goes only to the log.
func (g *Gate) Problem(ctx context.Context, err error) *Problem {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p
	}
	err = GrantOf(ctx).Error(err)
	if e, ok := errors.AsType[*perdure.OperationError](err); ok {
		p := NewProblem(http.StatusUnprocessableEntity, "operation_failed", e.Message)
		p.OperationCode = e.Code
		return p
	}
	if e, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return NewProblem(http.StatusRequestEntityTooLarge, "too_large", fmt.Sprintf("the body is over %d bytes, which is the limit here", e.Limit))
	}
	_, badText := errors.AsType[*textfile.Error](err)
	switch {
	case errors.Is(err, errBody) && errors.Is(err, os.ErrDeadlineExceeded):
		return NewProblem(http.StatusRequestTimeout, "too_slow", "the body came too slowly; nothing was done")
	case errors.Is(err, errBody), badText:
		return NewProblem(http.StatusBadRequest, perdure.ErrInvalid.Code, err.Error())
	}
	for _, s := range statuses {
		if errors.Is(err, s.kind) {
			return NewProblem(s.status, perdure.CodeOf(err), err.Error())
		}
	}
	if ctx.Err() == nil {
		g.Log.ErrorContext(ctx, "an HTTP request failed", "actor", VisitOf(ctx).Name, "error", err)
	}
	if errors.Is(err, sso.ErrUnreachable) {
		return NewProblem(http.StatusServiceUnavailable, perdure.ErrUnavailable.Code, "the identity provider cannot be reached; try again shortly, or use a token")
	}
	if errors.Is(err, perdure.ErrUnavailable) {
		return NewProblem(http.StatusServiceUnavailable, perdure.ErrUnavailable.Code, "the database cannot be reached; try again shortly")
	}
	return NewProblem(http.StatusInternalServerError, "internal", "the request failed; the worker's log says why")
}

// Fail answers a request with an error: as a page if it is [ForPerson], and otherwise as JSON.
func (g *Gate) Fail(w http.ResponseWriter, r *http.Request, err error) {
	p := g.Problem(r.Context(), err)
	if p.Status == http.StatusUnauthorized && g.Authenticate == nil {
		w.Header().Set("WWW-Authenticate", `Bearer realm="perdure"`)
	}
	if ForPerson(r) {
		g.ShowProblem(w, r, p)
		return
	}
	w.Header().Set("Content-Type", ProblemType)
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // a client that has gone cannot be told
}
