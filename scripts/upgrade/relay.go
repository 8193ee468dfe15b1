//go:build linux

package main

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"
)

// relayReads is how many reads may be on their way in one direction: more than a delay holds.
const relayReads = 4096

// A relay stands before a TCP listener, and delays the bytes in both directions.
type relay struct {
	listener *net.TCPListener
	target   string
	delay    time.Duration
	stop     context.CancelFunc
	tasks    sync.WaitGroup
}

func newRelay(target string, delay time.Duration) (*relay, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &relay{listener: listener, target: target, delay: delay, stop: stop}
	r.tasks.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			r.join(ctx, client)
		}
	})
	return r, nil
}

func (r *relay) port() int { return r.listener.Addr().(*net.TCPAddr).Port }

func (r *relay) close() {
	r.stop()
	_ = r.listener.Close()
	r.tasks.Wait()
}

func (r *relay) join(ctx context.Context, client net.Conn) {
	server, err := net.Dial("tcp", r.target)
	if err != nil {
		_ = client.Close() // the member is down
		return
	}
	r.carry(ctx, server, client)
	r.carry(ctx, client, server)
}

// carry closes to once all that came from from has arrived, or ctx has ended.
func (r *relay) carry(ctx context.Context, to, from net.Conn) {
	type read struct {
		data []byte
		due  time.Time
	}
	line := make(chan read, relayReads)
	r.tasks.Go(func() {
		defer close(line)
		buffer := make([]byte, 64<<10)
		for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
			line <- read{slices.Clone(buffer[:n]), time.Now().Add(r.delay)}
		}
	})
	r.tasks.Go(func() {
		defer to.Close()
		defer context.AfterFunc(ctx, func() { _ = to.Close() })()
		for next := range line {
			time.Sleep(time.Until(next.due))
			_, _ = to.Write(next.data) // the other direction sees that it is closed
		}
	})
}
