package simplexnode

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"encoding/gob"
	"fmt"
	"net"
	"slices"

	"github.com/ava-labs/simplex"
)

const (
	// queuedPackets is how many may wait for one peer. The engine sends under its lock, so a
	// send must not wait.
	queuedPackets = 4096
	bufferBytes   = 64 << 10
)

// network is a node's connections, one to each live peer.
type network struct {
	members []simplex.NodeID
	peers   []peer
	fail    context.CancelCauseFunc
}

type peer struct {
	id    simplex.NodeID
	conn  net.Conn
	queue chan packet
}

func newNetwork(members []ed25519.PublicKey, conns map[int]net.Conn, fail context.CancelCauseFunc) *network {
	n := &network{fail: fail}
	for i, key := range members {
		n.members = append(n.members, simplex.NodeID(key))
		if conn := conns[i]; conn != nil {
			n.peers = append(n.peers, peer{simplex.NodeID(key), conn, make(chan packet, queuedPackets)})
		}
	}
	return n
}

func (n *network) serve(handle func(packet, simplex.NodeID) error) {
	for _, p := range n.peers {
		go func() { n.fail(fmt.Errorf("writing to %v: %w", p.id, p.write())) }()
		go func() { n.fail(fmt.Errorf("reading from %v: %w", p.id, p.read(handle))) }()
	}
}

func (p peer) write() (err error) {
	buffer := bufio.NewWriterSize(p.conn, bufferBytes)
	for encoder := gob.NewEncoder(buffer); err == nil; {
		if err = encoder.Encode(<-p.queue); err == nil && len(p.queue) == 0 {
			err = buffer.Flush()
		}
	}
	return err
}

func (p peer) read(handle func(packet, simplex.NodeID) error) (err error) {
	for decoder := gob.NewDecoder(bufio.NewReaderSize(p.conn, bufferBytes)); err == nil; {
		var next packet
		if err = decoder.Decode(&next); err == nil {
			err = handle(next, p.id)
		}
	}
	return err
}

func (n *network) send(to peer, next packet) {
	select {
	case to.queue <- next:
	default:
		n.fail(fmt.Errorf("more than %d packets wait for %v; lower the load", queuedPackets, to.id))
	}
}

func (n *network) broadcast(next packet) {
	for _, p := range n.peers {
		n.send(p, next)
	}
}

func (n *network) Nodes() []simplex.NodeID      { return slices.Clone(n.members) }
func (n *network) Broadcast(m *simplex.Message) { n.broadcast(packet{Message: asReceived(m)}) }

func (n *network) Send(m *simplex.Message, to simplex.NodeID) {
	if i := slices.IndexFunc(n.peers, func(p peer) bool { return p.id.Equals(to) }); i >= 0 {
		n.send(n.peers[i], packet{Message: asReceived(m)})
	}
}
