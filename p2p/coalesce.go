package p2p

import (
	"net"
	"runtime"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
)

// maxCoalesced is the most that waits to go out in one write: a full TLS record.
const maxCoalesced = 16 << 10

// coalescingMuxer joins a muxer's small writes. Yamux makes a record and a system call of
// each frame, and those cost a vote more than checking its signature does.
type coalescingMuxer struct{ network.Multiplexer }

func (m coalescingMuxer) NewConn(conn net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	c := newCoalescer(conn)
	muxed, err := m.Multiplexer.NewConn(c, isServer, scope)
	if err != nil {
		_ = c.Close()
	}
	return muxed, err
}

// A coalescer waits for no timer. It writes as soon as its goroutine gets its turn, so it
// joins little on an idle machine and much on a busy one. It takes one writer at a time.
type coalescer struct {
	net.Conn
	done chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	waiting []byte
	writing bool
	err     error // of a write, or net.ErrClosed
}

func newCoalescer(conn net.Conn) *coalescer {
	c := &coalescer{Conn: conn, done: make(chan struct{})}
	c.changed.L = &c.mu
	go c.flush()
	return c
}

// Write may report the failure of an earlier one. A large one is not copied.
func (c *coalescer) Write(p []byte) (int, error) {
	c.mu.Lock()
	large := len(p) > maxCoalesced/2
	for c.err == nil && (len(c.waiting)+len(p) > maxCoalesced && !large || large && (c.writing || len(c.waiting) > 0)) {
		c.changed.Wait()
	}
	err := c.err
	if err == nil && !large {
		c.waiting = append(c.waiting, p...)
		c.changed.Broadcast()
	}
	c.mu.Unlock()
	switch {
	case err != nil:
		return 0, err
	case large:
		return c.Conn.Write(p)
	}
	return len(p), nil
}

func (c *coalescer) flush() {
	defer close(c.done)
	var out []byte
	for c.await() {
		runtime.Gosched()
		c.mu.Lock()
		out, c.waiting, c.writing = c.waiting, out[:0], true
		c.mu.Unlock()
		if _, err := c.Conn.Write(out); err != nil {
			c.fail(err)
			_ = c.Conn.Close() // so that the reader hears of it too
		}
	}
}

// await reports whether there is more to write.
func (c *coalescer) await() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writing = false
	for c.changed.Broadcast(); c.err == nil && len(c.waiting) == 0; {
		c.changed.Wait()
	}
	return c.err == nil
}

func (c *coalescer) fail(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = err
	}
	c.changed.Broadcast()
}

// Close drops what has not been written, as yamux does with its own queue.
func (c *coalescer) Close() error {
	c.fail(net.ErrClosed)
	err := c.Conn.Close()
	<-c.done
	return err
}
