package endpoint

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/perdure-dev/perdure"
)

// maxResponse is how much of a response is read. After a longer one the connection is not reused.
const maxResponse = 64 << 10

var errNoTLS = perdure.Errorf(perdure.ErrInvalid, "a CA or a client certificate needs an https:// endpoint")

type httpCaller struct {
	signer
	url    string
	client *http.Client
}

func newHTTP(target Target) (Caller, error) {
	u, err := url.Parse(target.Address)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, perdure.Errorf(perdure.ErrInvalid,
			"the endpoint is no valid address; write http://HOST/PATH, https://HOST/PATH or nats:SUBJECT")
	case target.TLS != nil && u.Scheme != "https":
		return nil, errNoTLS
	case target.Bearer != "" && u.User != nil:
		return nil, perdure.Errorf(perdure.ErrInvalid, "a bearer token and a user in the URL both need the header Authorization; remove one")
	}
	s, err := newSigner(target)
	if err != nil {
		return nil, err
	}
	if u.User != nil {
		password, _ := u.User.Password()
		s.secrets = append(s.secrets, base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password)), password)
	}
	s.secrets = append(s.secrets, u.RawQuery)
	return &httpCaller{signer: s, url: target.Address, client: &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			DialContext:            (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
			TLSClientConfig:        target.TLS.Clone(),
			TLSHandshakeTimeout:    10 * time.Second,
			ForceAttemptHTTP2:      true,
			DisableCompression:     true,
			MaxResponseHeaderBytes: maxResponse,
			MaxIdleConnsPerHost:    1024,
			// Many servers close an idle connection after 5 s, and a call that meets the closing is a failed attempt.
			IdleConnTimeout: 4 * time.Second,
		},
	}}, nil
}

func (e *httpCaller) Call(ctx context.Context, call Call) (Answer, error) {
	header := http.Header{"User-Agent": {"perdure"}}
	if err := e.sign(call, header.Set); err != nil {
		return Answer{}, err
	}
	callCtx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	request, err := http.NewRequestWithContext(callCtx, http.MethodPost, e.url, bytes.NewReader(call.Body))
	if err != nil {
		return Answer{}, e.unreachable(ctx, err)
	}
	request.Header = header
	response, err := e.client.Do(request)
	if err != nil {
		return Answer{}, e.unreachable(ctx, err)
	}
	defer response.Body.Close()

	status := response.StatusCode
	succeeded := status >= 200 && status < 300
	answer := Answer{Later: status == http.StatusAccepted}
	if succeeded && call.MaxResult > 0 {
		answer.Body, err = io.ReadAll(io.LimitReader(response.Body, int64(call.MaxResult)+1))
		if err != nil {
			return Answer{}, e.unreachable(ctx, err)
		}
		return answer.within(call.MaxResult)
	}

	// The status is the answer. A body that breaks off or stalls does not change it.
	var text bytes.Buffer
	if response.Body != http.NoBody {
		stalled := time.AfterFunc(time.Second, hangUp)
		_, _ = text.ReadFrom(io.LimitReader(response.Body, maxResponse))
		stalled.Stop()
	}
	if succeeded {
		return answer, nil
	}
	if len(bytes.TrimSpace(text.Bytes())) == 0 {
		text.WriteString(http.StatusText(status))
	}
	failure := e.failure("http_"+strconv.Itoa(status), text.String())
	failure.Final, failure.Wait = status == http.StatusUnprocessableEntity, retryAfter(response.Header.Get)
	return Answer{}, failure
}

func (e *httpCaller) unreachable(ctx context.Context, err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	if ctx.Err() != nil {
		return e.failure(CodeTimeout, err.Error())
	}
	return e.failure(CodeUnreachable, err.Error())
}

func (*httpCaller) Uses(*nats.Conn) bool { return false }
