package httpapi

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"
)

// A gate is a listener that bounds the open connections, and yet always lets a newcomer be
// heard. A connection starts in the lobby, where it may ask a probe or be refused. Its first
// other request takes one of the places, which it keeps. In a full lobby the oldest gives way,
// and so does the holder of a place that has long been idle.
type gate struct {
	*net.TCPListener
	*places
	closed chan struct{}
	once   sync.Once
}

// places are shared by the gates of one node, as its open files are.
type places struct {
	limits  *limits
	changed chan struct{} // the lobby may have room

	mu     sync.Mutex
	lobby  list.List // of *connection, oldest first
	idle   list.List // of those with a place and no request, likewise
	placed int
}

type connection struct {
	*net.TCPConn
	gate *gate

	// The gate's lock guards these.
	placed, gone bool
	queue        *list.List // the gate's lobby or idle, or nil
	entry        *list.Element
	since        time.Time // in that queue
}

func newGate(listener *net.TCPListener, l *limits) *gate {
	return &gate{TCPListener: listener, places: &places{limits: l, changed: make(chan struct{}, 1)}, closed: make(chan struct{})}
}

func (g *gate) Close() error {
	g.once.Do(func() { close(g.closed) })
	return g.TCPListener.Close()
}

func (g *gate) Accept() (net.Conn, error) {
	conn, err := g.AcceptTCP()
	if err != nil {
		return nil, err
	}
	c := &connection{TCPConn: conn, gate: g}
	for {
		oldest, wait := g.enter(c)
		if oldest == nil {
			return c, nil
		}
		if wait <= 0 {
			_ = oldest.TCPConn.Close() // its reader finds out, and closes it again
			continue
		}
		select {
		case <-g.changed:
		case <-time.After(wait):
		case <-g.closed:
			_ = conn.Close()
			return nil, net.ErrClosed
		}
	}
}

// enter puts c in the lobby, or else returns who is in the way and how much time that has
// left. With none left it is the caller's to close.
func (g *gate) enter(c *connection) (oldest *connection, wait time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	// The lobby may use the places that are free.
	if g.lobby.Len()+g.placed < g.limits.lobby+g.limits.connections {
		c.moveTo(&g.lobby)
		return nil, 0
	}
	oldest = g.lobby.Front().Value.(*connection)
	if wait = g.limits.lobbyTime - time.Since(oldest.since); wait <= 0 {
		oldest.forget()
	}
	return oldest, wait
}

// takePlace reports whether the connection of a request has a place, or can be given one.
func (g *gate) takePlace(r *http.Request) bool {
	c := r.Context().Value(connectionKey{}).(*connection)
	var displaced *connection
	g.mu.Lock()
	if !c.placed && !c.gone {
		if oldest := g.idle.Front(); oldest != nil && g.placed == g.limits.connections {
			if idler := oldest.Value.(*connection); time.Since(idler.since) >= g.limits.yieldTime {
				displaced = idler
				idler.forget()
			}
		}
		if c.placed = g.placed < g.limits.connections; c.placed {
			g.placed++
			c.moveTo(nil)
		}
	}
	placed := c.placed
	g.mu.Unlock()
	if displaced != nil {
		_ = displaced.TCPConn.Close() // as in Accept
	}
	return placed
}

// setIdle notes whether a connection is between requests.
func (c *connection) setIdle(idle bool) {
	c.gate.mu.Lock()
	defer c.gate.mu.Unlock()
	if c.placed && idle {
		c.moveTo(&c.gate.idle)
	} else if c.placed {
		c.moveTo(nil)
	}
}

func (c *connection) Close() error {
	err := c.TCPConn.Close()
	c.gate.mu.Lock()
	defer c.gate.mu.Unlock()
	c.forget()
	return err
}

// forget needs the gate's lock.
func (c *connection) forget() {
	if c.placed {
		c.gate.placed--
	}
	c.placed, c.gone = false, true
	c.moveTo(nil)
	select {
	case c.gate.changed <- struct{}{}:
	default:
	}
}

// moveTo needs the gate's lock.
func (c *connection) moveTo(queue *list.List) {
	if c.queue != nil {
		c.queue.Remove(c.entry)
	}
	if c.queue = queue; queue != nil {
		c.entry, c.since = queue.PushBack(c), time.Now()
	}
}

type connectionKey struct{}

func connectionOf(conn net.Conn) *connection {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return conn.(*connection)
}

func (s *Server) opened(ctx context.Context, conn net.Conn) context.Context {
	s.connections.Add(1)
	return context.WithValue(ctx, connectionKey{}, connectionOf(conn))
}

func (s *Server) changed(conn net.Conn, state http.ConnState) {
	if connectionOf(conn).setIdle(state == http.StateIdle); state == http.StateClosed || state == http.StateHijacked {
		s.connections.Done()
	}
}
