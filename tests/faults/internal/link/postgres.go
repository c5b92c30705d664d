package link

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

// A Cut is what becomes of a COMMIT whose sender loses its connection.
type Cut int

// The cuts.
const (
	CommitLost Cut = iota // the server never gets it
	ReplyLost             // the server commits
	CommitLate            // the server gets it once the sender has begun to ask what happened
)

const (
	lateness    = 300 * time.Millisecond
	commitsTake = 200 * time.Millisecond
)

// Postgres is a link to PostgreSQL, without TLS.
type Postgres struct {
	Link
	cuts chan Cut
}

// ToPostgres opens a link to the server at a host and port.
func ToPostgres(t testing.TB, server string) *Postgres {
	t.Helper()
	p := &Postgres{cuts: make(chan Cut)}
	p.upstream = p.carry
	p.open(t, server)
	return p
}

// CutCommit cuts the connection of the next COMMIT, and reports whether one came in time.
func (p *Postgres) CutCommit(how Cut, patience time.Duration) bool {
	select {
	case p.cuts <- how:
		return true
	case <-time.After(patience):
		return false
	}
}

func (p *Postgres) carry(client net.Conn, from *bufio.Reader, server io.Writer) {
	startup, err := readMessage(from, 0)
	if err != nil {
		return
	}
	if _, err := server.Write(startup); err != nil {
		return
	}
	commits := map[string]bool{} // by the name of a prepared statement
	var held []byte
	for commitAt := -1; ; {
		message, err := readMessage(from, 1)
		if err != nil {
			return
		}
		if isCommit(message, commits) {
			commitAt = len(held)
		}
		held = append(held, message...)
		if commitAt >= 0 && message[0] != 'S' && message[0] != 'Q' || commitAt < 0 && from.Buffered() > 0 {
			continue
		}
		if commitAt >= 0 {
			select {
			case how := <-p.cuts:
				cut(how, client, server, held[:commitAt], held[commitAt:])
				return
			default:
			}
		}
		if _, err := server.Write(held); err != nil {
			return
		}
		held, commitAt = held[:0], -1
	}
}

func cut(how Cut, client net.Conn, server io.Writer, writes, commit []byte) {
	_ = client.Close()
	if how == CommitLate {
		time.Sleep(lateness)
	}
	_, _ = server.Write(writes)
	if how != CommitLost {
		_, _ = server.Write(commit)
		time.Sleep(commitsTake)
	}
}

// isCommit reports whether a message runs COMMIT, and notes the statements that are prepared for that.
func isCommit(message []byte, commits map[string]bool) bool {
	first, rest, _ := strings.Cut(string(message[5:]), "\x00")
	second, _, _ := strings.Cut(rest, "\x00")
	switch message[0] {
	case 'Q':
		return first == "commit"
	case 'P':
		commits[first] = second == "commit"
	case 'B':
		return commits[second]
	}
	return false
}

// readMessage reads a tag of so many bytes, a length that counts itself, and the body.
func readMessage(from *bufio.Reader, tag int) ([]byte, error) {
	head, err := from.Peek(tag + 4)
	if err != nil {
		return nil, err
	}
	message := make([]byte, tag+int(binary.BigEndian.Uint32(head[tag:])))
	_, err = io.ReadFull(from, message)
	return message, err
}
