package worker

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	readHeaderTimeout = 10 * time.Second
	// exchangeTimeout is for the probes. The console sets deadlines of its own, by the progress of a request.
	exchangeTimeout  = 30 * time.Second
	idleTimeout      = 2 * time.Minute
	maxHeaderBytes   = 64 << 10
	lastReplyTimeout = 2 * time.Second
)

// A listener is a process's HTTP server. It answers probes from the start, while servers and migrations may take long.
type listener struct {
	url     string
	server  *http.Server
	handler atomic.Pointer[http.Handler]
	served  chan struct{}
}

// listen binds the address that was set. If none was, it binds the usual one or, when another worker has that, a free port.
// With certificates it serves HTTPS only.
func listen(set, usual string, certificates *tls.Config, log *slog.Logger) (*listener, error) {
	socket, err := net.Listen("tcp", cmp.Or(set, usual))
	if set == "" && errors.Is(err, syscall.EADDRINUSE) {
		log.Warn("the default address is in use; picking a free port", "address", usual)
		socket, err = net.Listen("tcp", "127.0.0.1:0")
	}
	if err != nil {
		return nil, fmt.Errorf("%w; give another address with --listen, where port 0 picks a free one", err)
	}
	if addr := socket.Addr().(*net.TCPAddr); certificates == nil && !addr.IP.IsLoopback() {
		log.Warn("serving plain HTTP beyond this machine; set [tls], or put a proxy with TLS in front", "address", addr.String())
	}
	return serveOn(socket, certificates, log), nil
}

// listenForMetrics binds the port of the metrics and the probes. It takes no token, and so is always plain HTTP.
func listenForMetrics(address string, log *slog.Logger) (*listener, error) {
	socket, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; give metrics_listen another address", err)
	}
	l := serveOn(socket, nil, log)
	log.Info("serving metrics", "url", l.url+"/metrics")
	return l, nil
}

func serveOn(socket net.Listener, certificates *tls.Config, log *slog.Logger) *listener {
	addr := socket.Addr().(*net.TCPAddr)
	l := &listener{url: "http://" + hostOf(addr), served: make(chan struct{})}
	l.serve(whileStarting())
	l.server = &http.Server{
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*l.handler.Load()).ServeHTTP(w, r) }),
		ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout:       exchangeTimeout,
		WriteTimeout:      exchangeTimeout,
		TLSConfig:         certificates,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	serve := l.server.Serve
	if certificates != nil {
		l.url = "https://" + hostOf(addr)
		serve = func(socket net.Listener) error { return l.server.ServeTLS(socket, "", "") }
	}
	go func() {
		defer close(l.served)
		if err := serve(socket); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the HTTP server stopped", "error", err)
		}
	}()
	return l
}

// hostOf gives a host and port that work from this machine, also for a socket on all interfaces.
func hostOf(addr *net.TCPAddr) string {
	if addr.IP.IsUnspecified() {
		return "127.0.0.1:" + strconv.Itoa(addr.Port)
	}
	return addr.String()
}

func (l *listener) serve(handler http.Handler) { l.handler.Store(&handler) }

func (l *listener) close() {
	ctx, cancel := context.WithTimeout(context.Background(), lastReplyTimeout)
	defer cancel()
	if l.server.Shutdown(ctx) != nil {
		_ = l.server.Close()
	}
	<-l.served
}
