package store

import (
	"github.com/coincide-bft/coincide/internal/snapshot"
)

// snapshotDir is not anchored: a snapshot that is removed costs the node no vote and no block.
func (f folder) snapshotDir() snapshot.Dir {
	files := f.fs
	if a, anchored := files.(*anchors); anchored {
		files = a.FS
	}
	return snapshot.Dir{FS: files, Path: f.path(snapshotsDir)}
}

func (s *Store) loadSnapshots() (err error) {
	s.snapshots, err = snapshot.Open(s.snapshotDir(), s.head.Oldest, s.head.Height, s.log)
	return err
}

// Snapshots returns the folder of the node's own snapshots and its download.
func (s *Store) Snapshots() *snapshot.Folder { return s.snapshots }
