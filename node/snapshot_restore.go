package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/store"
)

// Why a snapshot is not taken.
var (
	errSnapshotRefused = errors.New("the application refused the snapshot")
	errSnapshotUnfit   = store.ErrUnfit
)

// unusable reports whether an error is the fault of one snapshot, so that another may do.
func unusable(err error) bool {
	return errors.Is(err, errSnapshotRefused) || errors.Is(err, errSnapshotUnfit) ||
		errors.Is(err, snapshot.ErrDamaged) || errors.Is(err, snapshot.ErrReplaced)
}

// A restoration is a finished download, and what has been verified for it.
type restoration struct {
	Download  *snapshot.Download
	Block     *chain.Block
	EpochEnds []*chain.Block // at least those past the node's tip
	Digest    *chain.Hash    // as certified; needed if the application's part varies
}

// restoreSnapshot makes a download the node's state. It needs a goroutine of its own. An error
// fails the node, unless the snapshot is unusable.
func (n *Node) restoreSnapshot(r restoration) error {
	result := make(chan error, 1)
	job := func() {
		err := n.restore(r)
		if err != nil && !unusable(err) {
			n.fail(fmt.Errorf("restoring the snapshot after block %d: %w", r.Block.Height, err))
		}
		result <- err
	}
	select {
	case n.snapshots.jobs <- job:
		return <-result
	case <-n.ctx.Done():
		return n.Err()
	}
}

// restore takes the application first, since that may refuse. A crash before the store has
// followed leaves an application that is ahead of its node, which is a way to start.
func (n *Node) restore(r restoration) error {
	if stop := n.snapshots.stopWriting; stop != nil {
		stop()
	}
	m, blocks := r.Download.Manifest(), append(slices.Clip(r.EpochEnds), r.Block)
	if m.Varies && r.Digest == nil || r.Digest != nil && *r.Digest != m.Digest {
		return fmt.Errorf("%w: its digest is not the certified one", errSnapshotUnfit)
	}
	trusted, err := n.trustAmong(blocks, m.Block.Height)
	if err != nil {
		return err
	}
	installation, err := n.store.Prepare(r.Download, blocks)
	if err != nil {
		return err
	}
	if n.cfg.App != nil {
		if err := n.restoreDownload(r.Download); err != nil {
			return err
		}
	}
	var givenUp error
	err = n.replaceReplica(func() error {
		if n.store.Height() >= m.Block.Height { // the blocks have come meanwhile
			return n.store.Snapshots().Discard()
		}
		err := n.store.Install(installation, trusted)
		if errors.Is(err, snapshot.ErrReplaced) { // the store is as it was
			givenUp, err = err, nil
		}
		return err
	})
	return cmp.Or(err, givenUp)
}

// trustAmong returns the trusted block, if a snapshot at a height would leave it behind.
// It must have been checked already, or be one of the blocks.
func (n *Node) trustAmong(blocks []*chain.Block, height uint64) (*chain.Checkpoint, error) {
	trust := n.cfg.Trust
	if trust == nil || trust.Height > height {
		return nil, nil
	}
	for _, b := range blocks {
		if err := trust.Admits(&b.Header); err != nil {
			return nil, n.explain(fmt.Errorf("%w: %w", replica.ErrUntrusted, err))
		}
		if b.Height == trust.Height {
			return trust, nil
		}
	}
	saved, err := n.store.Recover()
	if err == nil && saved.Trusted != *trust {
		err = fmt.Errorf("%w: it is past the trusted block %d, which has not been checked", errSnapshotUnfit, trust.Height)
	}
	return trust, err
}

// restoreDownload leaves the replica in step with the application, if that does not take it.
func (n *Node) restoreDownload(d *snapshot.Download) error {
	height, digest, err := n.cfg.App.Applied(n.ctx)
	if err != nil {
		return fmt.Errorf("asking the application for its height: %w", err)
	}
	n.snapshots.reached.Store(max(n.snapshots.reached.Load(), height))
	fault := n.restoreApplication(n.ctx, d.Manifest(), d.App())
	if !unusable(fault) {
		return fault
	}
	after, err := n.askApplication(n.ctx)
	if err == nil && (after.Applied != height || after.Digest != digest) {
		err = n.replaceReplica(func() error { return nil })
	}
	if err == nil {
		err = n.store.Snapshots().SetRestoring(0)
	}
	return cmp.Or(err, fault)
}

// restoreApplication notes on disk that it has begun, and strikes that out once it has succeeded.
func (n *Node) restoreApplication(ctx context.Context, m *snapshot.Manifest, part *snapshot.Reader) error {
	app, folder := n.snapshotter(), n.store.Snapshots()
	_, verifies := app.(VerifyingSnapshotter)
	if app == nil || m.Varies && !verifies {
		return errors.New("this node's application cannot take the members' snapshots; run the one that they do")
	}
	if err := folder.SetRestoring(m.Block.Height); err != nil {
		return err
	}
	err := app.Restore(ctx, m.Block.Height, m.Digest, part)
	switch {
	case part.Err() != nil || ctx.Err() != nil:
		return cmp.Or(part.Err(), context.Cause(ctx))
	case err != nil && m.Varies:
		return fmt.Errorf("%w: %w", errSnapshotRefused, err)
	case err != nil:
		return fmt.Errorf("the application could not restore it: %w", err)
	}
	height, digest, err := n.cfg.App.Applied(ctx)
	if err != nil {
		return fmt.Errorf("asking the application for its height: %w", err)
	}
	if height != m.Block.Height || digest != m.Digest {
		return fmt.Errorf("the application is at block %d with the digest %v after its Restore, and should be at %d with %v", height, digest, m.Block.Height, m.Digest)
	}
	return folder.SetRestoring(0)
}

// replaceReplica retires the replica, changes the store, and makes another as at a start. Any
// error fails the node, which has no replica that runs.
func (n *Node) replaceReplica(change func() error) (err error) {
	defer func() {
		if err != nil {
			n.fail(fmt.Errorf("restoring a snapshot: %w", err))
		}
	}()
	retired := make(chan struct{})
	n.do(func(r *replica.Replica) { r.Retire(func() { close(retired) }) })
	if err := n.await(n.ctx, retired); err != nil {
		return cmp.Or(n.Err(), err)
	}
	if err := change(); err != nil {
		return err
	}
	state, saved, err := n.readSaved()
	if err != nil {
		return err
	}
	app, err := n.askApplication(n.ctx)
	if err == nil {
		app, err = n.catchUpApplication(n.ctx, app)
	}
	if err != nil {
		return err
	}
	n.store.Applied(app.Applied)
	set := state.Current().Set()
	n.read(func(old *replica.Replica) {
		var next *replica.Replica
		if next, err = old.Successor(state, saved, app, n.snapshotSchedule(), time.Now()); err != nil {
			return
		}
		select {
		case <-n.calls: // the old one's
		default:
		}
		n.replica, n.accepted = next, 0
		n.followRules()
		n.feed.jump(state.Tip(), app.Applied, n.store.Recent)
	})
	if err == nil {
		n.do(func(*replica.Replica) {})
		n.noteEpoch(set)
	}
	return err
}
