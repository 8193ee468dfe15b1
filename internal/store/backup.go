package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/chain"
)

// Backup copies the store, as it is after some commit, into a new or empty folder, and reads
// all of the copy back. Commits go on meanwhile. The copy is a store that is recovering, with
// the last snapshot and without the index. After an error nothing of it is left.
func (s *Store) Backup(dir string) error {
	s.pruner.removing.RLock()
	defer s.pruner.removing.RUnlock()
	last := s.snapshots.PinLast()
	defer last.Release()
	to := newFolder(s.fs, dir, s.sizes)
	err := s.view(func(records pebble.Reader, at head) error {
		return to.fill(s.ctx, original{
			folder: s.folder, id: s.id, limits: s.limits, commits: at.Commits,
			putRecords: func(db *database) error { return copyRecords(s.ctx, records, db) },
			putFiles: func() error {
				if err := s.rebuildIDs(at.Txs); err != nil {
					return err
				}
				if err := last.Copy(s.ctx, to.snapshotDir()); err != nil {
					return cmp.Or(closing(s.ctx), err)
				}
				if err := copyDir(s.ctx, s.folder, to, blocksDir, at.Bytes); err != nil {
					return err
				}
				return copyDir(s.ctx, s.folder, to, idsDir, at.Txs*entrySize)
			},
		})
	})
	if errors.Is(err, ErrDamaged) {
		err = fmt.Errorf("%w; a running node fetches a damaged block again once it is asked for it, or else back up another node", err)
	}
	if err != nil {
		return fmt.Errorf("backing up to %s: %w", dir, err)
	}
	return nil
}

// rebuildIDs writes the damaged entries of the kept blocks again, up to a transaction.
func (s *Store) rebuildIDs(end uint64) error {
	tx, err := s.firstKeptTx()
	for ; err == nil && tx < end; tx += entryRead {
		err = cmp.Or(s.eachTx(tx, min(tx+entryRead, end), func(*txEntry) {}), closing(s.ctx))
	}
	return err
}

// Restore copies a backup of g's chain into dir, which must be new or empty, and reads all of
// the copy back. The result is recovering. After an error nothing of it is left.
func Restore(ctx context.Context, backup, dir string, g *chain.Genesis) error {
	err := restore(ctx, newFolder(vfs.Default, backup, formatSizes), newFolder(nil, dir, formatSizes), g)
	if errors.Is(err, ErrDamaged) {
		err = fmt.Errorf("%w; nothing was restored: use another backup, or start the node without data and let it sync", err)
	}
	if err != nil {
		return fmt.Errorf("restoring %s: %w", backup, err)
	}
	return nil
}

func restore(ctx context.Context, from, to folder, g *chain.Genesis) error {
	id, err := from.backupChain()
	if err != nil {
		return err
	}
	if err := sameChain(id, g.ID()); err != nil {
		return err
	}
	// No node runs on a backup that has no lock file, or that cannot be written to.
	if _, err := from.fs.Stat(from.path(lockFile)); err == nil {
		if lock, err := from.tryLock(); err == nil {
			defer lock.Close()
		} else if errors.Is(err, ErrLocked) {
			return fmt.Errorf("the backup is %w", err)
		}
	}
	commits, err := from.witnessed()
	if err != nil {
		return err
	}
	return to.fill(ctx, original{
		folder: from, id: id, limits: g.Limits, commits: commits,
		putRecords: func(*database) error { return nil },
		putFiles: func() error {
			for _, name := range []string{recordsDir, blocksDir, idsDir} {
				if err := copyDir(ctx, from, to, name, math.MaxUint64); err != nil {
					return err
				}
			}
			return from.snapshotDir().Copy(ctx, to.snapshotDir())
		},
	})
}

// backupChain returns the chain of a backup, or says what the path is instead.
func (f folder) backupChain() (id chain.Hash, err error) {
	info, err := f.fs.Stat(f.dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return id, errors.New("it does not exist; name the folder that 'coincide backup' wrote")
	case err != nil:
		return id, err
	case !info.IsDir():
		return id, errors.New("it is a file, and a backup is a folder; if it is an archive, unpack it first")
	}
	if id, err = f.readFormat(); !errors.Is(err, fs.ErrNotExist) {
		return id, err
	}
	names, _ := f.fs.List(f.dir) // only for a hint
	for _, name := range slices.Sorted(slices.Values(names)) {
		if _, err := f.fs.Stat(f.fs.PathJoin(f.dir, name, formatFile)); err == nil {
			return id, fmt.Errorf("it is not a finished backup, but a folder in it is: %s", f.path(name))
		}
	}
	return id, fmt.Errorf("it is not a finished backup: it has no %s, which a backup gets last", formatFile)
}

// witnessed returns the number of commits that a store's other files show it to have had.
func (f folder) witnessed() (uint64, error) {
	file, err := f.fs.Open(f.path(witnessFile))
	if errors.Is(err, fs.ErrNotExist) {
		// The first release's backups have no witness, but any bytes in blocks/ took a commit.
		names, err := f.fs.List(f.path(blocksDir))
		return uint64(min(len(names), 1)), ignoreMissing(err)
	}
	if err != nil {
		return 0, err
	}
	defer file.Close()
	return readWitness(file)
}
