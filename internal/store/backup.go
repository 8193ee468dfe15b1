package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/coincide-bft/coincide/chain"
)

// copyBatchBytes is how much of records/ a backup writes at a time.
const copyBatchBytes = 512 << 10

// Backup copies the store, as it is after some commit, into a new or empty folder.
// Commits go on meanwhile. The copy is a store that is recovering, without the index.
func (s *Store) Backup(dir string) error {
	s.pruner.removing.RLock()
	defer s.pruner.removing.RUnlock()
	to := newFolder(s.fs, dir, s.sizes)
	err := s.view(func(records pebble.Reader, at head) error {
		return to.fill(s.id, func(db *database) error { return copyRecords(s.ctx, records, db) }, func() error {
			if err := copyDir(s.ctx, s.folder, to, blocksDir, at.Bytes); err != nil {
				return err
			}
			return copyDir(s.ctx, s.folder, to, idsDir, at.Txs*entrySize)
		})
	})
	if err != nil {
		return fmt.Errorf("backing up to %s: %w", dir, err)
	}
	return nil
}

// Restore copies a backup into dir, which must be new or empty. The result is recovering.
func Restore(backup, dir string) error {
	if err := restore(newFolder(nil, backup, formatSizes), newFolder(nil, dir, formatSizes)); err != nil {
		return fmt.Errorf("restoring %s to %s: %w", backup, dir, err)
	}
	return nil
}

func restore(from, to folder) error {
	id, err := from.readFormat()
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("it is not a finished backup: it has no %s", formatFile)
	}
	if err != nil {
		return err
	}
	// A backup that cannot be written to cannot be locked, and no node runs on it.
	if lock, err := from.tryLock(); err == nil {
		defer lock.Close()
	} else if errors.Is(err, ErrLocked) {
		return fmt.Errorf("the backup is %w", err)
	}
	return to.fill(id, func(*database) error { return nil }, func() error {
		for _, name := range []string{recordsDir, blocksDir, idsDir} {
			if err := copyDir(context.Background(), from, to, name, math.MaxUint64); err != nil {
				return err
			}
		}
		return nil
	})
}

// fill makes a recovering store in an empty folder. FORMAT comes last, so that an
// unfinished copy is never taken for a store.
func (f folder) fill(id chain.Hash, putRecords func(*database) error, putFiles func() error) error {
	names, err := f.fs.List(f.dir)
	if err := ignoreMissing(err); err != nil {
		return err
	}
	if i := slices.IndexFunc(names, func(name string) bool { return name != lockFile && name != "lost+found" }); i >= 0 {
		return fmt.Errorf("the folder holds %q; choose a new or empty one", names[i])
	}
	lock, err := f.acquire()
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := putFiles(); err != nil {
		return err
	}
	db, err := openDatabase(f.fs, f.path(recordsDir), recordsTable, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	if err = putRecords(db); err == nil {
		err = setRecovering(db)
	}
	if err := errors.Join(err, db.close()); err != nil {
		return err
	}
	return f.writeFormat(id)
}

func setRecovering(db *database) error {
	at, err := readHead(db)
	if err != nil {
		return err
	}
	at.Guard.Recovering = true
	c := change{batch: db.pebble.NewBatch()}
	defer c.batch.Close()
	c.set(kindHead.key(), appendFixed(nil, at))
	return db.commit(c.batch)
}

func copyRecords(ctx context.Context, from pebble.Reader, to *database) error {
	c := change{batch: to.pebble.NewBatch()}
	defer c.batch.Close()
	err := scan(from, nil, nil, func(key, value []byte) error {
		if c.set(key, value); c.batch.Len() < copyBatchBytes {
			return nil
		}
		defer c.batch.Reset()
		return errors.Join(to.commit(c.batch), closing(ctx))
	})
	if err != nil {
		return err
	}
	return to.commit(c.batch)
}

// copyDir copies the files of a subfolder. If it is a stream, it stops at end.
func copyDir(ctx context.Context, from, to folder, name string, end uint64) error {
	names, err := from.fs.List(from.path(name))
	if err != nil {
		return err
	}
	if err := makeDir(to.fs, to.path(name)); err != nil {
		return err
	}
	for _, file := range names {
		length := uint64(math.MaxInt64)
		if number, ok := fileNumber(file); ok {
			length = min(end-min(end, number*from.sizes.file), from.sizes.file)
		}
		if length == 0 || file == lockFile {
			continue
		}
		if err := errors.Join(copyFile(from, to, from.fs.PathJoin(name, file), int64(length)), closing(ctx)); err != nil {
			return err
		}
	}
	return syncDir(to.fs, to.path(name))
}

func copyFile(from, to folder, name string, length int64) error {
	file, err := from.fs.Open(from.path(name))
	if err != nil {
		return err
	}
	defer file.Close()
	return writeFile(to.fs, to.path(name), io.LimitReader(file, length))
}

func closing(ctx context.Context) error {
	if ctx.Err() != nil {
		return ErrClosed
	}
	return nil
}
