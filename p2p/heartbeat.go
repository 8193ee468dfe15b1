package p2p

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"

	"github.com/coincide-bft/coincide/internal/sleep"
)

// Each end of a connection sends heartbeats on a stream of its own. A heartbeat is one byte: the seconds
// until the next, since the two ends may know different sets. Nothing is sent back, so a long queue on a
// slow path delays the beats without spacing them out.
//
// The transports' own keep-alives would not do: they are fixed when the host is built, while the set
// grows; libp2p does not expose QUIC's; and an embedder's host has its own.
const (
	// maxMisses waits in a row, each of 1.25 beats, end a connection. Counting them, and not the time,
	// spares the peers when it is this process that was held up.
	maxMisses = 3
	// maxBeatsPerRead is the size of the read buffer.
	maxBeatsPerRead = 64
	// readPause keeps a peer that floods the stream from costing CPU.
	readPause = 100 * time.Millisecond
)

func (n *Network) heartbeatProtocol() protocol.ID { return n.prefix + "/heartbeat/1" }

func missTimeout(seconds int) time.Duration {
	return time.Duration(min(max(seconds, 1), maxSlack)) * 1250 * time.Millisecond
}

// ensureHeartbeats starts sending on a connection, if the peer listens and nothing is being sent yet.
func (n *Network) ensureHeartbeats(conn network.Conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.beating[conn] || !n.speaks(conn.RemotePeer(), n.heartbeatProtocol()) {
		return
	}
	n.beating[conn] = true
	n.spawn(func() {
		if err := n.sendHeartbeats(conn); isTimeout(err) {
			n.dropSilent(conn)
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.beating, conn)
	})
}

func (n *Network) sendHeartbeats(conn network.Conn) error {
	s, err := conn.NewStream(n.ctx)
	if err != nil {
		return err
	}
	reset := func() { _ = s.Reset() }
	defer reset()
	defer context.AfterFunc(n.ctx, reset)()
	// The deadline catches a connection that died before the peer's first heartbeat.
	if err := errors.Join(s.SetProtocol(n.heartbeatProtocol()),
		s.SetReadDeadline(time.Now().Add(n.stretched(conn.RemotePeer(), n.view.Load().timeout())))); err != nil {
		return err
	}
	if err := multistream.SelectProtoOrFail(n.heartbeatProtocol(), s); err != nil {
		return err
	}
	for {
		seconds := n.view.Load().slack()
		if _, err := s.Write([]byte{byte(seconds)}); err != nil { //nolint:gosec // at most maxSlack
			return err
		}
		if !sleep.For(n.ctx, time.Duration(seconds)*time.Second) {
			return nil
		}
	}
}

// watchHeartbeats drops a peer that falls silent.
func (n *Network) watchHeartbeats(s network.Stream) {
	defer func() { _ = s.Reset() }()
	var beats [maxBeatsPerRead]byte
	wait := missTimeout(n.view.Load().slack())
	for misses := 0; misses < maxMisses; {
		if s.SetReadDeadline(time.Now().Add(n.stretched(s.Conn().RemotePeer(), wait))) != nil {
			return
		}
		count, err := s.Read(beats[:])
		switch {
		case count > 0:
			misses, wait = 0, missTimeout(int(beats[count-1]))
			if count > 1 && !sleep.For(n.ctx, readPause) {
				return
			}
		case isTimeout(err):
			misses++
		default:
			return
		}
	}
	n.dropSilent(s.Conn())
}

// dropSilent closes all connections to the peer, so that every protocol starts afresh with it.
func (n *Network) dropSilent(conn network.Conn) {
	if !conn.IsClosed() && n.ctx.Err() == nil {
		if n.silences.allow(conn.RemotePeer(), time.Now()) {
			n.log.Info("dropping a silent peer", "peer", conn.RemotePeer())
		}
		// One that falls silent as soon as it has connected is more likely slow than gone.
		if time.Since(conn.Stat().Opened) < n.stretched(conn.RemotePeer(), 2*n.view.Load().timeout()) {
			n.timedOut(conn.RemotePeer())
		}
		n.disconnect(conn.RemotePeer())
	}
}

func isTimeout(err error) bool {
	var netErr net.Error
	return errors.As(err, &netErr) && netErr.Timeout()
}
