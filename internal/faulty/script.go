package faulty

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/p2p"
)

// These are for tricks that act by themselves, and not only when their node does.

const (
	// forgedTime is in the headers, and forgedTx starts the transactions, that a trick
	// makes up. Its tap knows them by that.
	forgedTime = -1
	forgedTx   = "forged "

	restTime = 5 * time.Millisecond
)

func (m *Member) forgeBatch(sequence uint64, content []byte) *chain.Batch {
	return chain.NewBatch(m.ChainID, m.Signer, sequence, []chain.Tx{chain.NewTx(append([]byte(forgedTx), content...))}, nil)
}

// onlyForged is a tap's Push that lets none of the correct node's batches through.
func (m *Member) onlyForged(_ peer.ID, b *chain.Batch) *chain.Batch {
	if b.Origin() != m.Signer.SigningPublic() || len(b.Txs()) != 1 || !bytes.HasPrefix(b.Txs()[0], []byte(forgedTx)) {
		return nil
	}
	return b
}

// A follower works out the chain's state from the node's blocks.
type follower struct {
	node gossip.Handler

	mu     sync.Mutex
	latest *chain.State
}

func (m *Member) follow() *follower {
	return &follower{node: m.Handler, latest: chain.NewState(m.genesis)}
}

// state returns one that never changes.
func (f *follower) state() *chain.State {
	f.mu.Lock()
	defer f.mu.Unlock()
	for {
		b, err := f.node.Block(f.latest.Tip().Height + 1)
		if err != nil {
			return f.latest
		}
		next := f.latest.Clone()
		if next.Apply(new(*b)) != nil {
			return f.latest
		}
		f.latest = next
	}
}

// eachLink runs a script for each founding member, for as long as that is linked.
func (m *Member) eachLink(script func(ctx context.Context, to peer.ID, member int)) {
	s := &scripted{Handler: m.Handler, script: script, members: map[peer.ID]int{}, stops: map[peer.ID][]func(){}}
	for i, member := range m.Checker.Set().Members {
		id, _ := p2p.PeerID(member.IdentityKey) // any key has an id
		s.members[id] = i
	}
	m.Handler = s
}

type scripted struct {
	gossip.Handler
	script  func(context.Context, peer.ID, int)
	members map[peer.ID]int

	mu    sync.Mutex
	stops map[peer.ID][]func()
}

func (s *scripted) LinkUp(id peer.ID) {
	s.Handler.LinkUp(id)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	if member, founder := s.members[id]; founder {
		running.Go(func() { s.script(ctx, id, member) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stops[id] = append(s.stops[id], func() { cancel(); running.Wait() })
}

func (s *scripted) LinkDown(id peer.ID) {
	s.mu.Lock()
	stop := s.stops[id][0]
	s.stops[id] = s.stops[id][1:]
	s.mu.Unlock()
	stop()
	s.Handler.LinkDown(id)
}
