package main

import (
	"bytes"
	"net"
	"sync"
	"time"
)

const (
	relayReadBytes = 64 << 10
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

// carry goes on reading while earlier bytes wait, so that delays do not add up.
func (r *relay) carry(to, from net.Conn) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, relayChunks)
	go func() {
		defer close(chunks)
		buffer := make([]byte, relayReadBytes)
		for {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			chunks <- chunk{bytes.Clone(buffer[:n]), time.Now().Add(r.delay)}
		}
	}()
	defer to.Close()
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		if _, err := to.Write(c.data); err != nil {
			_ = from.Close() // ends the reader
		}
	}
}
