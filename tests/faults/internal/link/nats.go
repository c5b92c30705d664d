package link

import (
	"bufio"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// A Mishap is what becomes of announcements: those of commands, wake-ups, completions and changes.
type Mishap int

// The mishaps.
const (
	Drop    Mishap = iota
	Double         // it arrives now, and again later
	Reorder        // it arrives after those that follow it
)

// NATS is a link to a NATS server, without TLS.
type NATS struct {
	Link
	tap      func(subject, headers, payload string)
	meddling atomic.Pointer[meddling]
}

type meddling struct {
	mishap Mishap
	hit    atomic.Int64
}

// ToNATS opens a link to the server at a host and port. Tap hears each message that is sent on to it.
func ToNATS(t testing.TB, server string, tap func(subject, headers, payload string)) *NATS {
	t.Helper()
	n := &NATS{tap: tap}
	n.upstream = n.carry
	n.open(t, server)
	return n
}

// Meddle has the mishap befall every announcement until stop, which tells how many that was.
func (n *NATS) Meddle(mishap Mishap) (stop func() int) {
	m := &meddling{mishap: mishap}
	n.meddling.Store(m)
	return func() int {
		n.meddling.Store(nil)
		return int(m.hit.Load())
	}
}

func (n *NATS) carry(_ net.Conn, from *bufio.Reader, server io.Writer) {
	for {
		line, err := from.ReadString('\n')
		if err != nil {
			return
		}
		var subject, headers, payload string
		frame := []byte(line)
		if words := strings.Fields(line); len(words) > 2 && strings.HasSuffix(words[0], "PUB") {
			size, _ := strconv.Atoi(words[len(words)-1])
			body := make([]byte, size+len("\r\n"))
			if _, err := io.ReadFull(from, body); err != nil {
				return
			}
			split := 0
			if words[0] == "HPUB" {
				split, _ = strconv.Atoi(words[len(words)-2])
			}
			subject, headers, payload, frame = words[1], string(body[:split]), string(body[split:size]), append(frame, body...)
		}
		if m := n.meddling.Load(); m != nil && announces(subject) {
			// Each delay is shorter than the one before, so that neighbours change places.
			delay := time.Duration(5-m.hit.Add(1)%5) * 100 * time.Millisecond
			if m.mishap != Drop {
				n.tasks.Go(func() {
					time.Sleep(delay)
					_, _ = server.Write(frame) // a connection writes each frame whole
				})
			}
			if m.mishap != Double {
				continue
			}
		}
		if _, err := server.Write(frame); err != nil {
			return
		}
		if subject != "" {
			n.tap(subject, headers, payload)
		}
	}
}

func announces(subject string) bool {
	words := strings.Split(subject, ".")
	if len(words) < 3 || words[0] != "perdure" {
		return false
	}
	return words[2] == "cmd" || words[2] == "done" || words[2] == "changed" || words[len(words)-1] == "wake"
}
