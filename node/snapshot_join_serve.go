package node

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

// snapshotServer answers the peers that join from a snapshot: it implements [gossip.Snapshots].
type snapshotServer struct {
	node *Node
	last atomic.Pointer[madeOffer] // so that asking does not make the node hash
}

type madeOffer struct {
	wire.Offer
	set       *chain.Set
	manifests []*snapshot.Manifest
}

func (s *snapshotServer) offer() *wire.Offer {
	made := &madeOffer{manifests: s.node.store.Snapshots().List()}
	s.node.read(func(r *replica.Replica) { made.set = r.Roster().Set })
	if last := s.last.Load(); last != nil && last.set == made.set && slices.Equal(last.manifests, made.manifests) {
		return &last.Offer
	}
	made.Epoch, made.Set = made.set.Epoch, made.set.Hash()
	for _, m := range made.manifests {
		made.Snapshots = append(made.Snapshots, wire.ListingOf(m))
	}
	s.last.Store(made)
	return &made.Offer
}

func (s *snapshotServer) Answer(from peer.ID, request wire.Request) (answer wire.Answer, err error) {
	n, folder, number := s.node, s.node.store.Snapshots(), request.Number
	switch request.Kind {
	case wire.ForOffer:
		folder.Hold(string(from), number)
		answer.Offer = s.offer()
	case wire.ForManifest:
		folder.Hold(string(from), number)
		if answer.Manifest = folder.Manifest(number); answer.Manifest == nil {
			err = fmt.Errorf("height %d: %w", number, snapshot.ErrNotFound)
		}
	case wire.ForEpochEnd:
		var ends []uint64
		if n.read(func(r *replica.Replica) { ends = r.State().EpochEnds() }); number >= uint64(len(ends)) {
			return answer, fmt.Errorf("epoch %d has not ended", number)
		}
		answer.Block, err = n.block(ends[number])
	case wire.ForBlock, wire.ForHeader:
		answer.Block, err = n.block(number)
	}
	return answer, err
}

func (s *snapshotServer) Chunk(from peer.ID, height uint64, chunk int) ([]byte, error) {
	folder := s.node.store.Snapshots()
	folder.Hold(string(from), height)
	return folder.Chunk(height, chunk)
}

func (s *snapshotServer) Syncing(from peer.ID) { s.node.store.Snapshots().Renew(string(from)) }
