package gossip

import (
	"context"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/p2p"
)

// A link is this node's dealings with one connected peer. Each direction has a
// control stream and a batch stream, so that nothing small queues behind a batch.
type link struct {
	id               peer.ID
	account          *account
	control, batches *outbound
	fetching         chan struct{} // held while blocks are fetched: a peer serves one stream at a time
	ctx              context.Context
	cancel           context.CancelFunc

	mu        sync.Mutex
	inbound   map[streamKind]*inbound
	instances [2]uint64 // the peer's latest, and the one before
	unheard   int       // idle checks in a row at which gossipsub did not know the peer
}

func (l *link) charge(b budget, units float64) { l.account.meters[b].charge(l.ctx, units) }

// connected returns the link to a peer, making it if need be, or nil if the peer
// is a stranger or gone.
func (s *Service) connected(id peer.ID) *link {
	if !s.admitted(id) {
		return nil
	}
	account := s.accountOf(id)
	s.mu.Lock()
	l := s.links[id]
	if l != nil || s.closed || s.host.Network().Connectedness(id) != network.Connected {
		s.mu.Unlock()
		return l
	}
	l = &link{id: id, account: account, fetching: make(chan struct{}, 1), inbound: map[streamKind]*inbound{}}
	l.ctx, l.cancel = context.WithCancel(s.ctx)
	l.control, l.batches = newOutbound(controlStream), newOutbound(batchStream)
	s.links[id] = l
	s.mu.Unlock()

	s.spawn(func() { s.write(l, l.control) })
	s.spawn(func() { s.write(l, l.batches) })
	s.spawn(func() {
		s.Handler.LinkUp(id)
		<-l.ctx.Done()
		s.Handler.LinkDown(id)
	})
	return l
}

func (s *Service) disconnected(id peer.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.links[id]; l != nil && s.host.Network().Connectedness(id) != network.Connected {
		l.cancel()
		delete(s.links, id)
	}
}

func (s *Service) linkTo(id peer.ID) *link {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.links[id]
}

func (s *Service) linksWhere(keep func(peer.ID) bool) []*link {
	s.mu.Lock()
	defer s.mu.Unlock()
	links := make([]*link, 0, len(s.links))
	for id, l := range s.links {
		if keep(id) {
			links = append(links, l)
		}
	}
	return links
}

func (s *Service) admitted(id peer.ID) bool { return s.Network.Role(id) != p2p.Stranger }

// Peers returns the connected peers, in order.
func (s *Service) Peers() (ids []peer.ID) {
	for _, l := range s.linksWhere(s.admitted) {
		ids = append(ids, l.id)
	}
	slices.Sort(ids)
	return ids
}
