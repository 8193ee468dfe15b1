package faulty

import (
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
)

// Silent keeps its connections, and says nothing on them.
func Silent(*Member) gossip.Tap {
	return gossip.Tap{
		Publish: func(gossip.Ballot) []gossip.Ballot { return nil },
		Send:    func(peer.ID, gossip.Message) gossip.Message { return gossip.Message{} },
		Push:    func(peer.ID, *chain.Batch) *chain.Batch { return nil },
		Serve:   func(peer.ID, *chain.Block) *chain.Block { return nil },
		Hear:    func(peer.ID, *chain.Vote) bool { return false }, // and so relays nothing
	}
}
