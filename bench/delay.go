package main

import (
	"io"
	"net"
	"net/url"
	"sync"
	"time"
)

const addedDelay = time.Millisecond

// delayed gives a URL that reaches the database through a proxy, which holds each request back by addedDelay.
func delayed(database string, c *cleanup) (string, error) {
	u, err := url.Parse(database)
	if err != nil {
		return "", err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	target := u.Host
	var running sync.WaitGroup
	c.later(func() { _ = listener.Close(); running.Wait() })
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { relay(client, target) })
		}
	})
	u.Host = listener.Addr().String()
	return u.String(), nil
}

func relay(client net.Conn, target string) {
	defer client.Close()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	type packet struct {
		bytes []byte
		due   time.Time
	}
	// Reading goes on during the wait, so a long request is delayed once and not for each part.
	inFlight := make(chan packet, 1024)
	var both sync.WaitGroup
	both.Go(func() {
		defer close(inFlight)
		for buffer := make([]byte, 1<<16); ; {
			n, err := client.Read(buffer)
			if err != nil {
				return
			}
			inFlight <- packet{append([]byte(nil), buffer[:n]...), time.Now().Add(addedDelay)}
		}
	})
	both.Go(func() {
		defer server.Close()
		for p := range inFlight {
			time.Sleep(time.Until(p.due))
			_, _ = server.Write(p.bytes) // the copy below ends on a broken connection
		}
	})
	_, _ = io.Copy(client, server)
	_ = client.Close()
	both.Wait()
}
