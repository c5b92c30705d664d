package config

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/perdure-dev/perdure/internal/text/subjects"
)

// The parsers' own errors quote their input, password and all, so none of them is passed on.
const encodePassword = "; any of / ? # % , or a space in a password must be percent-encoded"

func checkDatabase(value string) error {
	_, err := pgconn.ParseConfig(value)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return file
	}
	isURL := strings.HasPrefix(value, "postgres://") || strings.HasPrefix(value, "postgresql://")
	if err != nil || isURL && passwordSpills(value) || !isURL && strings.Contains(value, "://") {
		return errors.New("is not a valid URL of the form postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=MODE" + encodePassword)
	}
	return nil
}

// passwordSpills reports whether a slash in the password made the rest of it part of the path.
func passwordSpills(rawURL string) bool {
	u, err := url.Parse(rawURL)
	return err == nil && u.User == nil && strings.Contains(u.Host, ":") && strings.Contains(u.Path+u.Fragment, "@")
}

func checkNATS(value string) error {
	for server := range strings.SplitSeq(value, ",") {
		server = strings.TrimSpace(server)
		if !strings.Contains(server, "://") {
			server = "nats://" + server
		}
		if !isURLOf(server, "nats", "tls", "ws", "wss") || passwordSpills(server) {
			return errors.New("is not a valid URL of the form nats://HOST:PORT or tls://HOST:PORT, or several with commas" + encodePassword)
		}
	}
	return nil
}

func checkEndpoint(value string) error {
	subject, isNATS := strings.CutPrefix(value, "nats:")
	switch {
	case !isNATS && !isURLOf(value, "http", "https"):
		return errors.New(`must be an http:// or https:// URL, or "nats:" and a subject, or "pull"`)
	case isNATS && (strings.HasPrefix(subject, "//") || strings.ContainsAny(subject, "*>") || subjects.Check(subject, subjects.Longest) != nil):
		return errors.New(`after "nats:" comes a subject with no spaces or wildcards, as in "nats:billing.control"`)
	}
	return nil
}

func isURLOf(value string, schemes ...string) bool {
	u, err := url.Parse(value)
	return err == nil && u.Hostname() != "" && slices.Contains(schemes, u.Scheme)
}

// checkListen accepts HOST:PORT, where the host may be empty and the port 0.
func checkListen(value string) error {
	_, port, err := net.SplitHostPort(value)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("%q is not HOST:PORT, such as %s; port 0 picks a free one", value, DefaultListen)
	}
	return nil
}
