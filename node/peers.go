package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	maxDials    = 8
	dialTimeout = 10 * time.Second
)

// A peerHandler turns what arrives from peers into the replica's events, and checks
// signatures outside the lock. It implements [gossip.Handler].
type peerHandler struct{ *Node }

func (h peerHandler) LinkUp(id peer.ID) { h.do(func(r *replica.Replica) { r.LinkUp(wire.Peer(id)) }) }
func (h peerHandler) LinkDown(id peer.ID) {
	h.do(func(r *replica.Replica) { r.LinkDown(wire.Peer(id)) })
}

func (h peerHandler) Surplus(v *chain.Vote) (surplus bool) {
	h.read(func(r *replica.Replica) { surplus = r.Surplus(v) })
	return surplus
}

func (h peerHandler) NeedsVote(v *chain.Vote) (vf *chain.Verifier) {
	var later bool
	h.read(func(r *replica.Replica) { vf, later = r.NeedsVote(v), v.Height > r.State().Tip().Height+1 })
	if vf == nil && later {
		h.do(func(*replica.Replica) {}) // NeedsVote has noted that the node may be behind: let the replica act on that
	}
	return vf
}

func (h peerHandler) AddVote(from peer.ID, route wire.Route, v *chain.Verified, body *chain.Body) (added bool) {
	h.do(func(r *replica.Replica) { added = r.AddVote(wire.Peer(from), route, v, body) })
	return added
}

func (h peerHandler) AddBody(body chain.Body) {
	root := body.Root()
	h.do(func(r *replica.Replica) { r.AddBody(root, body) })
}

func (h peerHandler) Arriving(from peer.ID) {
	h.read(func(r *replica.Replica) {
		r.SetTime(time.Now())
		r.Arriving(wire.Peer(from))
	})
}

func (h peerHandler) AddBatch(from peer.ID, b *chain.Batch) (added bool, err error) {
	var vf *chain.Verifier
	if h.do(func(r *replica.Replica) { vf = r.NeedsBatch(wire.Peer(from), b) }); vf == nil {
		return false, nil
	}
	if err := vf.Batch(b); errors.Is(err, chain.ErrUnknownOrigin) || errors.Is(err, chain.ErrPastLimits) {
		return false, nil // the sender may know another set, or other rules
	} else if err != nil {
		return false, err
	}
	h.do(func(r *replica.Replica) { added = r.AddBatch(wire.Peer(from), b) })
	return added, nil
}

func (h peerHandler) Receive(from peer.ID, m *wire.Message) (served wire.Served) {
	h.do(func(r *replica.Replica) { served = r.Receive(wire.Peer(from), m) })
	return served
}

func (h peerHandler) Block(height uint64) (*chain.Block, error) { return h.block(height) }

func (h peerHandler) Twin(member peer.ID) {
	who := "this node"
	if member != h.network.Host().ID() {
		h.read(func(r *replica.Replica) { who = nameOf(r.Roster(), member) })
	}
	h.warn(topic("twin of "+who), fmt.Sprintf("a second copy is running with the keys of %s; stop one", who))
}

// startFetch needs the lock.
func (n *Node) startFetch(f replica.Fetch) {
	ctx, cancel := context.WithCancel(n.ctx)
	n.fetches[f.ID] = cancel
	n.tasks.Go(func() {
		defer cancel()
		err := n.gossip.Fetch(ctx, peer.ID(f.Peer), f.From, f.To, func(b *chain.Block) (bool, error) { return n.takeBlock(ctx, f.ID, b) })
		if err != nil && ctx.Err() == nil {
			n.log.Debug("block sync failed; trying another peer", "peer", peer.ID(f.Peer), "error", err)
		}
		n.do(func(r *replica.Replica) {
			if oversize, ok := errors.AsType[*gossip.OversizeError](err); ok {
				r.NeedsBlock(f.ID, &chain.Block{Header: oversize.Header}) // if it is of a later epoch, the peer is not blamed
			}
			delete(n.fetches, f.ID)
			r.FetchEnded(f.ID)
		})
	})
}

func (n *Node) takeBlock(ctx context.Context, id replica.FetchID, b *chain.Block) (used bool, err error) {
	_ = n.until(ctx, func() (room bool) { // a fetch that has ended needs nothing, below
		n.read(func(r *replica.Replica) { room = r.RoomFor(b.Height) })
		return room
	})
	var vf *chain.Verifier
	if n.do(func(r *replica.Replica) { vf = r.NeedsBlock(id, b) }); vf == nil {
		return false, nil
	}
	if err := vf.Block(b); err != nil {
		return false, err
	}
	n.do(func(r *replica.Replica) { r.AddBlock(id, b) })
	return true, nil
}

// startDial does nothing while enough are under way; the replica asks again.
func (n *Node) startDial(id peer.ID) {
	select {
	case n.dials <- struct{}{}:
	default:
		return
	}
	n.tasks.Go(func() {
		defer func() { <-n.dials }()
		ctx, cancel := context.WithTimeout(n.ctx, dialTimeout)
		defer cancel()
		if err := n.network.Connect(ctx, id); err != nil {
			n.log.Debug("a member could not be dialled", "peer", id, "error", err)
		}
	})
}
