// Package link stands between one process and one server, on loopback, and fails on request.
// It reads the two protocols just far enough to pick out a COMMIT or an announcement.
package link

import (
	"bufio"
	"io"
	"net"
	"sync"
	"testing"
)

// A Link forwards connections until its test ends. It is safe for concurrent use.
type Link struct {
	listener net.Listener
	server   string
	// upstream carries one connection from the client to the server.
	upstream func(client net.Conn, from *bufio.Reader, server io.Writer)
	tasks    sync.WaitGroup

	mu      sync.Mutex
	flowing *sync.Cond
	conns   map[net.Conn]bool
	severed bool
	stalls  int
}

func (l *Link) open(t testing.TB, server string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l.listener, l.server, l.conns, l.flowing = listener, server, map[net.Conn]bool{}, sync.NewCond(&l.mu)
	l.tasks.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			l.tasks.Go(func() { l.serve(client) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		l.Sever()
		l.tasks.Wait()
	})
}

// Addr is the host and port to connect to.
func (l *Link) Addr() string { return l.listener.Addr().String() }

func (l *Link) serve(client net.Conn) {
	defer client.Close()
	l.mu.Lock()
	severed := l.severed
	l.conns[client] = true
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.conns, client)
	}()
	if severed {
		return
	}
	server, err := net.Dial("tcp", l.server)
	if err != nil {
		return
	}
	defer server.Close()
	l.tasks.Go(func() {
		defer client.Close()
		_, _ = io.Copy(valve{l, client}, server)
	})
	l.upstream(client, bufio.NewReader(client), valve{l, server})
}

// A valve holds writes back while the link is stalled.
type valve struct {
	link *Link
	to   io.Writer
}

func (v valve) Write(p []byte) (int, error) {
	v.link.mu.Lock()
	for v.link.stalls > 0 {
		v.link.flowing.Wait()
	}
	v.link.mu.Unlock()
	return v.to.Write(p)
}

// Sever closes every connection, and each new one until mend is called. It tells how many were open.
func (l *Link) Sever() (open int, mend func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.severed = true
	for conn := range l.conns {
		_ = conn.Close()
	}
	return len(l.conns), func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.severed = false
	}
}

// Stall keeps the connections open and lets nothing through. After mend it all arrives, late.
func (l *Link) Stall() (open int, mend func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stalls++
	return len(l.conns), func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.stalls--
		l.flowing.Broadcast()
	}
}
