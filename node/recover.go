package node

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/store"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/p2p"
)

// recover makes the replica, from what the store and the application held when the node
// stopped.
func (n *Node) recover(ctx context.Context, contacts []peer.AddrInfo) (err error) {
	cfg := replica.Config{
		Signer: n.cfg.Keys, Self: peerOf(n.cfg.Keys.IdentityPublic()), Trust: n.cfg.Trust, HaltHeight: n.cfg.HaltHeight,
		KeepBlocks: n.cfg.KeepBlocks, Snapshots: n.snapshotSchedule(),
		Directory: &replica.Directory{PeerOf: peerOf, MaxFullMesh: p2p.MaxFullMesh}, History: history{n.store},
		Rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), Patient: !hooks.From(ctx).Impatient,
	}
	if offset := hooks.From(ctx).ClockOffset; offset != nil {
		n.clockOffset = offset
	}
	cfg.Contacts = n.contacts(contacts)
	if cfg.State, cfg.Saved, err = n.readSaved(); err != nil {
		return err
	}
	if err := n.checkApplication(cfg.State); err != nil {
		return err
	}
	if err := n.checkTrust(cfg.State.Tip(), cfg.Saved.Trusted); err != nil {
		return err
	}
	if n.known, err = n.readEpoch(); err != nil {
		return err
	}
	if halt, tip := cfg.HaltHeight, cfg.State.Tip().Height; halt != 0 && halt < tip {
		n.warn("halt height", fmt.Sprintf("the halt height %d has no effect, since the node has block %d already", halt, tip))
	}
	cfg.KnownEpoch = n.known.Epoch
	if err := n.resumeRestore(ctx); err != nil {
		return err
	}
	if cfg.App, err = n.askApplication(ctx); err != nil {
		return err
	}
	if err := n.recoverResults(ctx, cfg.App.Applied); err != nil {
		return err
	}
	if cfg.App, err = n.catchUpApplication(ctx, cfg.App); err != nil {
		return err
	}
	if cfg.Join, err = n.joinConfig(); err != nil {
		return err
	}
	n.store.Applied(cfg.App.Applied)
	n.warnWithoutSnapshotter()
	n.feed = newFeed(cfg.State.Tip(), cfg.App.Applied, n.cfg.Trust)
	if n.replica, err = replica.New(cfg, time.Now()); err != nil {
		return fmt.Errorf("%s: %w", n.cfg.DataDir, err)
	}
	return nil
}

// readSaved returns what the store holds for a replica.
func (n *Node) readSaved() (state *chain.State, saved record.Recovered, err error) {
	if saved, err = n.store.Recover(); err != nil {
		return nil, saved, err
	}
	if saved.State == nil {
		state = chain.NewState(n.cfg.Genesis)
	} else if state, err = chain.ParseState(n.cfg.Genesis, saved.State); err != nil {
		return nil, saved, fmt.Errorf("%s: %w", n.cfg.DataDir, err)
	}
	saved.Recent = n.recentBlocks(state)
	return state, saved, nil
}

// recentBlocks reads those whose batches a stored vote may name. A pruned or damaged one
// is passed over: the replica has stored, or fetches, what it needs of that.
func (n *Node) recentBlocks(state *chain.State) (blocks []*chain.Block) {
	tip, overlap := state.Tip().Height, uint64(state.Current().Rules().Overlap)
	for height := tip + 1 - min(tip, overlap); height <= tip && overlap > 1; height++ {
		if b, err := n.store.Block(height); err == nil {
			blocks = append(blocks, b)
		}
	}
	return blocks
}

// contacts returns the other peers that the operator has named, each once.
func (n *Node) contacts(peers []peer.AddrInfo) (ids []wire.Peer) {
	self := peerOf(n.cfg.Keys.IdentityPublic())
	for _, contact := range peers {
		if id := wire.Peer(contact.ID); id != self && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

func (n *Node) askApplication(ctx context.Context) (app replica.App, err error) {
	if n.cfg.App == nil {
		return replica.App{Kind: replica.NoApp, Applied: n.store.Height()}, nil
	}
	if builderOf(n.cfg.App) != nil {
		app.Kind = replica.Builder
	} else {
		app.Kind = replica.Applier
	}
	if app.Applied, app.Digest, err = n.cfg.App.Applied(ctx); err != nil {
		return app, fmt.Errorf("asking the application for its height: %w", err)
	}
	return app, n.initialize(ctx, app.Applied)
}

// history is the store as a [replica.History].
type history struct{ *store.Store }

func (h history) Committed(tx chain.Hash) bool {
	_, found := h.Recent(tx)
	return found
}
