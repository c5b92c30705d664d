package remote

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/client"
	"github.com/perdure-dev/perdure/internal/wire"
)

// problem is the API's form of an error.
type problem struct {
	Status        int    `json:"status"`
	Code          string `json:"code"`
	Detail        string `json:"detail"`
	OperationCode string `json:"operation_code"`
}

// kinds gives the broad kind that a status stands for, whatever the code.
var kinds = map[int]*perdure.Error{
	http.StatusBadRequest:            perdure.ErrInvalid,
	http.StatusRequestEntityTooLarge: perdure.ErrInvalid,
	http.StatusUnprocessableEntity:   perdure.ErrInvalid,
	http.StatusNotFound:              perdure.ErrNotFound,
	http.StatusConflict:              perdure.ErrConflict,
	http.StatusFailedDependency:      client.ErrDeadLettered,
	http.StatusGatewayTimeout:        client.ErrUnanswered,
}

// errorOf gives the error that the worker's own client had.
func (c *Client) errorOf(p problem) error {
	p.Detail = c.withoutToken(p.Detail)
	switch {
	case p.Code == "operation_failed":
		return &perdure.OperationError{Code: p.OperationCode, Message: p.Detail}
	case p.Code == wire.CodeStarting, p.Code == wire.CodeDraining:
		return &lostError{cause: errors.New(p.Detail), sent: p.Code == wire.CodeDraining}
	case p.Status == http.StatusUnauthorized && c.token == "":
		return perdure.Errorf(client.ErrUnauthenticated, "%s needs a token; give it with --token or PERDURE_TOKEN, or keep it with 'ctl context add'", c.base)
	case p.Status == http.StatusUnauthorized:
		return perdure.Errorf(client.ErrUnauthenticated, "%s refuses the token: %s", c.base, p.Detail)
	case p.Status == http.StatusMethodNotAllowed, p.Status == http.StatusNotFound && strings.HasPrefix(p.Detail, "there is nothing at "):
		// It is the route that is missing, which must not pass for a missing instance.
		return perdure.Errorf(perdure.ErrUnsupported,
			"the worker at %s has no route for this; check the URL, which ends before /v1, and that the worker is no older than ctl", c.base)
	}
	f := &wire.Failure{Code: p.Code, Detail: p.Detail}
	if kind := kinds[p.Status]; kind != nil {
		f.Kinds = []string{kind.Code}
	}
	return f
}

// refusal gives the error of an answer that is no success.
func (c *Client) refusal(response *http.Response) error {
	status := response.StatusCode
	text, err := io.ReadAll(io.LimitReader(response.Body, perdure.MaxState))
	var p problem
	switch {
	case status < http.StatusBadRequest:
		to, _, _ := strings.Cut(c.withoutToken(response.Header.Get("Location")), "?")
		return fmt.Errorf("%s redirects to %.200q, and ctl takes a token to no other address than the one that it was given; "+
			"if that is the installation, give its URL", c.base, to)
	case err != nil:
		return &lostError{cause: err, sent: true}
	case json.Unmarshal(text, &p) == nil && p.Code != "" && p.Status == status:
		return c.errorOf(p)
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests:
		cause := fmt.Errorf("a proxy answered %d %s", status, http.StatusText(status))
		return &lostError{cause: cause, sent: status != http.StatusTooManyRequests}
	case strings.Contains(string(text), "HTTP request to an HTTPS server"):
		return fmt.Errorf("%s speaks HTTPS; write its URL with https://", c.base)
	}
	return c.stranger(fmt.Sprintf("%d %s", status, http.StatusText(status)))
}

// notAnswered sorts a failure of the connection. One of TLS would only happen again.
func (c *Client) notAnswered(err error, sent bool) error {
	_, unknownCA := errors.AsType[x509.UnknownAuthorityError](err)
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, plain := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case unknownCA:
		return c.unreachable(fmt.Errorf("%w; if its CA is private, name that with --ca FILE or PERDURE_CA", err))
	case badCertificate:
		return c.unreachable(err)
	case plain:
		return c.unreachable(errors.New("it does not speak TLS; give the worker a certificate under [tls], or use http:// on its own machine"))
	}
	return &lostError{cause: err, sent: sent}
}

func (c *Client) unreachable(cause error) error {
	return perdure.Errorf(perdure.ErrUnavailable, "%s cannot be reached: %s", c.base, c.withoutToken(cause.Error()))
}

func (c *Client) unknown(r request, cause error) error {
	return perdure.Errorf(perdure.ErrOutcomeUnknown, "the answer of %s was lost (%s), so this may or may not have taken effect; %s",
		c.base, c.withoutToken(cause.Error()), cmp.Or(r.advice, "look before you repeat it"))
}

func (c *Client) stranger(answer string) error {
	return fmt.Errorf("%s gave %s, and so is no Perdure worker, or has a proxy in front that refuses ctl; check the URL", c.base, answer)
}

// mayFollowFromFirst reports whether the failure of a repeat leaves open that the attempt before it took effect.
func mayFollowFromFirst(err error) bool {
	_, answered := errors.AsType[*perdure.OperationError](err)
	return err != nil && !answered && !errors.Is(err, client.ErrUnanswered) && !errors.Is(err, client.ErrDeadLettered) && !errors.Is(err, perdure.ErrInvalid)
}

// shortestSecret is the least that is worth hiding. To hide less would garble the text.
const shortestSecret = 8

// withoutToken cleans what a server has said, since a proxy may echo the request.
func (c *Client) withoutToken(text string) string {
	if len(c.token) < shortestSecret {
		return text
	}
	return strings.ReplaceAll(text, c.token, "[token]")
}
