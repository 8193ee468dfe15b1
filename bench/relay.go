package main

import (
	"net"
	"sync"
	"time"
)

const (
	// relayChunks is how many reads may be on their way in one direction: far more than
	// a delay holds, so that the relay does not limit the bandwidth.
	relayChunks = 4096
)

// A relay stands before a TCP listener, and delays the bytes in both directions. A
// connection through it lasts until either end closes.
type relay struct {
	listener net.Listener
	target   string
	delay    time.Duration
	lateness lateness

	mu      sync.Mutex
	sources map[string]bool // the local addresses of its connections to the target
}

func newRelay(target string, delay time.Duration) (*relay, error) {
	listener, err := net.Listen("tcp", anyLoopbackPort)
	if err != nil {
		return nil, err
	}
	r := &relay{listener: listener, target: target, delay: delay, sources: map[string]bool{}}
	go r.serve()
	return r, nil
}

func (r *relay) serve() {
	for {
		client, err := r.listener.Accept()
		if err != nil {
			return
		}
		go r.join(client)
	}
}

func (r *relay) join(client net.Conn) {
	defer client.Close()
	server, err := r.dial()
	if err != nil {
		return
	}
	var directions sync.WaitGroup
	directions.Go(func() { r.carry(server, client) })
	directions.Go(func() { r.carry(client, server) })
	directions.Wait()
}

func (r *relay) dial() (net.Conn, error) {
	r.mu.Lock() // or dialledFrom could miss a connection that the kernel already shows
	defer r.mu.Unlock()
	server, err := net.Dial("tcp", r.target)
	if err == nil {
		r.sources[server.LocalAddr().String()] = true
	}
	return server, err
}

func (r *relay) dialledFrom(address string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sources[address]
}

func (r *relay) carry(to, from net.Conn) {
	defer to.Close()
	if stamped, err := newStampedConn(from); err == nil {
		_ = delayCopy(to, stamped, r.delay, relayChunks, &r.lateness) // the nodes see a broken link for themselves
	}
}
