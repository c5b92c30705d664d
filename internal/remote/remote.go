// Package remote is the client's calls, made through the HTTP API. Each method gives what that of the
// same name in package client gives, errors included, so that ctl cannot tell the two apart.
package remote

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/perdure-dev/perdure"
	"github.com/perdure-dev/perdure/internal/files/textfile"
	"github.com/perdure-dev/perdure/internal/wire"
)

const (
	// connectPatience is how long a connection may take, and the first answer.
	connectPatience = 10 * time.Second
	// silence is how long a worker may send nothing where it has promised to. Its streams send a sign of life every 15 s.
	silence = time.Minute
	// maxToken and maxCA are in bytes.
	maxToken = 16 << 10
	maxCA    = 4 << 20
)

// Address says where an installation is, and how to get in.
type Address struct {
	URL string `json:"url"`
	// Token may be empty, for a server that authenticates in a way of its own.
	Token string `json:"token,omitempty"`
	// CA names a PEM file, whose authorities are trusted in place of the system's.
	CA string `json:"ca,omitempty"`
}

// Check refuses what could not work, or would give the token away. Its errors quote neither the
// token nor a URL that cannot be read, since the two may have been swapped.
func (a Address) Check() error {
	_, err := a.client()
	return err
}

func (a Address) client() (*Client, error) {
	base, err := parseURL(a.URL)
	if err != nil {
		return nil, err
	}
	if len(a.Token) > maxToken || strings.ContainsFunc(a.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, perdure.Errorf(perdure.ErrInvalid, "the token has a space or a character that no token has; give only what 'ctl tokens create' printed")
	}
	dialer := &net.Dialer{Timeout: connectPatience}
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: dialer.DialContext, TLSHandshakeTimeout: connectPatience,
		TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12}, ForceAttemptHTTP2: true,
		HTTP2: &http.HTTP2Config{SendPingTimeout: silence / 2, PingTimeout: silence / 2},
	}
	if base.Scheme == "http" {
		transport.Proxy, dialer.Control = nil, onlyLoopback
	}
	if a.CA != "" {
		transport.TLSClientConfig.RootCAs, err = readCA(a.CA)
	}
	return &Client{base: strings.TrimRight(base.String(), "/"), token: a.Token, transport: transport}, err
}

func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, perdure.Errorf(perdure.ErrInvalid, "the URL is not that of a worker; write it as https://HOST[:PORT][/PREFIX]")
	case u.User != nil || u.RawQuery != "" || u.ForceQuery || u.Fragment != "":
		return nil, perdure.Errorf(perdure.ErrInvalid, "the URL takes no user, password, query or fragment; give the token with --token or PERDURE_TOKEN")
	case u.Scheme == "http" && !isLoopback(u.Hostname()):
		return nil, perdure.Errorf(perdure.ErrInvalid,
			"plain HTTP would show the token to the network, and is only for localhost; use https://%s, with --ca FILE if its CA is private", u.Host)
	}
	return u, nil
}

func isLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// onlyLoopback holds "localhost" to its word.
func onlyLoopback(_, address string, _ syscall.RawConn) error {
	if host, _, _ := net.SplitHostPort(address); !isLoopback(host) {
		return fmt.Errorf("%s is not this machine, and plain HTTP goes nowhere else", host)
	}
	return nil
}

func readCA(path string) (*x509.CertPool, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, perdure.Errorf(perdure.ErrInvalid, "the CA cannot be read: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), maxCA))
	pool := x509.NewCertPool()
	if err != nil || !pool.AppendCertsFromPEM(text) {
		return nil, perdure.Errorf(perdure.ErrInvalid, "%s has no certificate in PEM, which begins with -----BEGIN CERTIFICATE-----", path)
	}
	return pool, nil
}

// Client acts on one installation, through any of its workers.
type Client struct {
	// Installation is as the first answer gave it.
	Installation wire.Installation

	base, token string
	// transport is used with no [http.Client], which is what would follow a redirect.
	transport *http.Transport
}

// Open asks the installation who it is, and so finds out at once if it cannot be reached or refuses the token.
func Open(ctx context.Context, a Address) (*Client, error) {
	c, err := a.client()
	if err != nil {
		return nil, err
	}
	first, cancel := context.WithTimeout(ctx, 2*connectPatience)
	defer cancel()
	c.Installation, err = send[wire.Installation](first, c, request{method: http.MethodGet, path: path("installation"), tries: 3})
	switch {
	case err != nil && ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded):
		err = c.unreachable(errors.New("it did not answer in time"))
	case err == nil && c.Installation.Namespace == "":
		err = c.stranger("an answer that names no installation")
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// URL gives the address, which holds no secret.
func (c *Client) URL() string { return c.base }

// Close closes the connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }
