package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/snapshot"
)

// resumeRestore does again a restore of the application that was interrupted. If that snapshot
// has become unusable, one of the node's own stands in.
func (n *Node) resumeRestore(ctx context.Context) error {
	folder := n.store.Snapshots()
	height := folder.Restoring()
	if height == 0 || n.snapshotter() == nil {
		return nil
	}
	if d := folder.Downloading(); d != nil && d.Manifest().Block.Height == height && len(d.Missing()) == 0 {
		if err := n.restoreApplication(ctx, d.Manifest(), d.App()); err == nil {
			return nil
		} else if !unusable(err) {
			return fmt.Errorf("restoring the snapshot after block %d again: %w", height, err)
		}
	}
	_, err := n.restoreOwn(ctx)
	return err
}

// catchUpApplication restores an application that is behind the node's last snapshot, and
// returns it as it is then.
func (n *Node) catchUpApplication(ctx context.Context, app replica.App) (replica.App, error) {
	if n.snapshotter() == nil || app.Applied >= n.snapshotSchedule().Last {
		return app, nil
	}
	m, err := n.restoreOwn(ctx)
	switch {
	case err != nil:
		return app, err
	case m == nil:
		return n.askApplication(ctx)
	}
	app.Applied, app.Digest = m.Block.Height, m.Digest
	return app, nil
}

// restoreOwn restores the application from the node's newest snapshot that is sound, and
// returns that, or nil.
func (n *Node) restoreOwn(ctx context.Context) (*snapshot.Manifest, error) {
	folder := n.store.Snapshots()
	for _, m := range folder.List() {
		began := time.Now()
		err := n.restoreApplication(ctx, m, folder.App(m))
		if err == nil {
			n.log.Info("restored the application from the node's snapshot", "height", m.Block.Height, "took", time.Since(began))
			return m, nil
		}
		if !errors.Is(err, snapshot.ErrDamaged) {
			return nil, fmt.Errorf("restoring the node's snapshot after block %d: %w", m.Block.Height, err)
		}
	}
	return nil, folder.SetRestoring(0)
}
