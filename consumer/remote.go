package consumer

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/endpoint"
)

// Target says where an endpoint is, and how to prove to it who calls.
type Target struct {
	// Address is an http or https URL, or "nats:" and a subject.
	Address string
	// Secrets each sign every call, as Standard Webhooks says. Give two while one replaces the other.
	Secrets []string
	// Bearer is sent in the header Authorization.
	Bearer string
	// TLS has the private CA and the client certificate of an https address. It may be nil.
	TLS *tls.Config
}

// Endpoint gives the endpoint at t, which behaves as [HTTP] or [NATS] says. Only a subject needs conn.
func (t Target) Endpoint(conn *nats.Conn) (Endpoint, error) {
	caller, err := endpoint.New(endpoint.Target(t), conn)
	if err != nil {
		return nil, err
	}
	return remote{caller}, nil
}

// ParseEndpoint gives the endpoint at an address as the config file writes it: an
// http or https URL, or "nats:" and a subject. Only the last needs conn.
func ParseEndpoint(address, secret string, conn *nats.Conn) (Endpoint, error) {
	return Target{Address: address, Secrets: []string{secret}}.Endpoint(conn)
}

// HTTP gives an endpoint that posts each [Request] to a URL. 2xx is success, 422
// is a refusal for good, and anything else, a redirect too, is a failed attempt.
// Its Retry-After header can put off the next attempt, by up to five minutes.
//
// With a secret, calls are signed as Standard Webhooks says. A user and password
// in the URL are sent as basic authentication. No error shows any of these.
func HTTP(address, secret string) (Endpoint, error) {
	if strings.HasPrefix(address, "nats:") {
		return nil, perdure.Errorf(perdure.ErrInvalid, "an HTTP endpoint needs an http:// or https:// URL; for a subject, use consumer.NATS")
	}
	return ParseEndpoint(address, secret, nil)
}

// NATS gives an endpoint that sends each [Request] as a NATS request, signed as [HTTP] signs it.
//
// A reply is success unless it has the headers with which NATS services report an
// error: Nats-Service-Error-Code or Nats-Service-Error. The code 422 is a refusal
// for good, and any other a failed attempt. While conn is disconnected, commands
// wait and spend no attempts.
func NATS(conn *nats.Conn, subject, secret string) (Endpoint, error) {
	return ParseEndpoint("nats:"+subject, secret, conn)
}

// A remote is an endpoint at an address. It is an [endpoint.Caller] too, and so can take steps.
type remote struct{ endpoint.Caller }

func (r remote) Execute(ctx context.Context, request Request) error {
	_, err := r.send(ctx, request, 0)
	return err
}

func (r remote) answer(ctx context.Context, request Request) ([]byte, error) {
	return r.send(ctx, request, perdure.MaxCommandResult)
}

func (r remote) send(ctx context.Context, request Request, maxResult int) ([]byte, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	answer, err := r.Call(ctx, endpoint.Call{
		ID: request.CommandID.String(), Body: body, Trace: request.Trace, MaxResult: maxResult,
		Header: map[string]string{"Perdure-First-Command-Id": cmp.Or(request.FirstCommandID, request.CommandID).String()},
	})
	return answer.Body, failureOf(err)
}

// failureOf gives a caller's failure as this package's, and any other error as it is.
func failureOf(err error) error {
	if f, ok := errors.AsType[*endpoint.Failure](err); ok {
		failure := &Failure{Code: f.Code, Message: f.Message, Final: f.Final}
		if f.Wait > 0 {
			return delayedError{failure, f.Wait}
		}
		return failure
	}
	return err
}

// delayedError is a failure whose endpoint has said when to try again.
type delayedError struct {
	error
	wait time.Duration
}

func (e delayedError) Unwrap() error { return e.error }
