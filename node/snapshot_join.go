package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

// joining is the driver's part in joining from a snapshot. It is under the driver's lock.
type joining struct {
	asks     map[replica.AskID]context.CancelFunc
	download *snapshot.Download // that the replica was last told of
	lastJob  chan struct{}      // closed when the last change to the download is done
	logged   joinNews
}

// canJoin reports whether a snapshot can bring the node up.
func (n *Node) canJoin() bool { return n.cfg.App == nil || n.snapshotter() != nil }

func (n *Node) joinConfig() (cfg replica.JoinConfig, err error) {
	if !n.canJoin() {
		if n.cfg.FromSnapshot {
			err = errors.New("the node is to join from a snapshot, but its application cannot restore one; leave that setting out")
		}
		return cfg, err
	}
	cfg = replica.JoinConfig{Genesis: n.cfg.Genesis, Eager: n.cfg.FromSnapshot}
	if app, verifies := n.cfg.App.(VerifyingSnapshotter); verifies {
		cfg.MaxVarying = uint64(max(app.MaxSnapshotBytes(), 1))
	}
	if d := n.store.Snapshots().Downloading(); d != nil {
		cfg.Resume = d.Manifest()
	}
	return cfg, nil
}

// handOffJoin needs the lock.
func (n *Node) handOffJoin(e *replica.Effects) {
	for _, ask := range e.Ask {
		n.startAsk(ask)
	}
	for _, id := range e.Unask {
		if cancel := n.joining.asks[id]; cancel != nil {
			cancel()
		}
	}
	if m := e.Download; m != nil {
		n.inTurn(func() { n.openDownload(m) })
	}
	if install, d := e.Install, n.joining.download; install != nil {
		n.inTurn(func() { n.install(install, d) })
	}
	if len(e.Stored) > 0 && n.downloadOvertaken() {
		n.inTurn(n.discardOvertaken)
	}
}

// inTurn runs the jobs that change the download one after another. It needs the lock.
func (n *Node) inTurn(job func()) {
	if n.ctx.Err() != nil {
		return
	}
	before, done := n.joining.lastJob, make(chan struct{})
	n.joining.lastJob = done
	n.tasks.Go(func() {
		defer close(done)
		if before != nil {
			<-before
		}
		job()
	})
}

func (n *Node) downloadOvertaken() bool {
	d := n.store.Snapshots().Downloading()
	return d != nil && d.Manifest().Block.Height <= n.store.Height()
}

func (n *Node) discardOvertaken() {
	if !n.downloadOvertaken() {
		return
	}
	if err := n.store.Snapshots().Discard(); err != nil {
		n.log.Warn("a snapshot that is no longer needed could not be removed", "error", err)
	}
}

func (n *Node) openDownload(m *snapshot.Manifest) {
	d, err := n.store.Snapshots().Download(m)
	if err != nil {
		if n.store.Height() < m.Block.Height {
			n.failDownload(err)
		}
		return
	}
	missing := d.Missing()
	n.log.Info("fetching a snapshot", "height", m.Block.Height, "bytes", m.Size(), "chunks", m.Chunks(), "on_disk", m.Chunks()-len(missing))
	n.do(func(r *replica.Replica) {
		n.joining.download = d
		r.Downloading(m, missing)
	})
}

func (n *Node) failDownload(err error) {
	n.fail(fmt.Errorf("writing a snapshot to %s: %w; put that right, and start the node again", n.cfg.DataDir, err))
}

func (n *Node) install(install *replica.Install, d *snapshot.Download) {
	m := install.Manifest
	// At least one correct member has vouched for the digest, which is all that a header could add.
	err := n.restoreSnapshot(restoration{Download: d, Block: install.Block, EpochEnds: install.Ends, Digest: &m.Digest})
	switch {
	case err == nil:
		n.log.Info("joined from a snapshot", "height", m.Block.Height, "bytes", m.Size())
	case errors.Is(err, snapshot.ErrDamaged):
		n.log.Warn("part of the snapshot is fetched again", "reason", err)
		n.do(func(r *replica.Replica) { r.Downloading(m, d.Missing()) })
	case n.ctx.Err() == nil:
		n.do(func(r *replica.Replica) { r.InstallRefused(err, errors.Is(err, errSnapshotRefused)) })
	}
}

// startAsk needs the lock.
func (n *Node) startAsk(ask replica.Ask) {
	if n.joining.asks == nil {
		n.joining.asks = map[replica.AskID]context.CancelFunc{}
	}
	ctx, cancel := context.WithCancel(n.ctx)
	n.joining.asks[ask.ID] = cancel
	d := n.joining.download
	n.tasks.Go(func() {
		defer cancel()
		var lie, err error
		if ask.Kind == wire.ForChunks {
			lie, err = n.fetchChunks(ctx, ask, d)
		} else {
			lie, err = n.ask(ctx, ask)
		}
		if err != nil && ctx.Err() == nil {
			n.log.Debug("a request about snapshots failed", "peer", peer.ID(ask.Peer), "kind", ask.Kind, "error", err)
		}
		n.do(func(r *replica.Replica) {
			delete(n.joining.asks, ask.ID)
			r.AskEnded(ask.ID, lie)
		})
	})
}

func (n *Node) ask(ctx context.Context, ask replica.Ask) (lie, err error) {
	var limits chain.Limits
	if ask.Verifier != nil {
		limits = ask.Verifier.Rules().Limits
	}
	answer, err := n.gossip.Ask(ctx, peer.ID(ask.Peer), ask.Request, limits)
	if err != nil {
		return nil, err
	}
	if answer.Block != nil {
		if lie := ask.Verifier.Block(answer.Block); lie != nil {
			return lie, nil
		}
	}
	n.do(func(r *replica.Replica) { r.Answered(ask.ID, answer) })
	return nil, nil
}

func (n *Node) fetchChunks(ctx context.Context, ask replica.Ask, d *snapshot.Download) (lie, err error) {
	err = n.gossip.FetchChunks(ctx, peer.ID(ask.Peer), ask.Request, func(chunk int, data []byte) error {
		err := d.Put(chunk, data)
		switch {
		case err == nil:
			n.do(func(r *replica.Replica) { r.AddChunk(ask.ID) })
		case errors.Is(err, snapshot.ErrWrongChunk):
			lie = err
		case !errors.Is(err, snapshot.ErrReplaced):
			n.failDownload(err)
		}
		return err
	})
	return lie, err
}
