package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/durable"
)

// copyBatchBytes is how much of records/ a backup writes at a time.
const copyBatchBytes = 512 << 10

// An original is the store that a copy is made of.
type original struct {
	folder
	id         chain.Hash
	limits     chain.Limits
	commits    uint64 // it has had at least so many
	putFiles   func() error
	putRecords func(*database) error
}

// fill makes a recovering store in an empty folder, or leaves the folder as it was.
func (f folder) fill(ctx context.Context, from original) error {
	if err := f.checkEmpty(); err != nil {
		return err
	}
	_, absent := f.fs.Stat(f.dir)
	lock, err := f.acquire()
	if err != nil {
		return err
	}
	if err := f.checkEmpty(); err != nil { // another copy got the lock first
		return errors.Join(err, lock.Close())
	}
	if err = f.write(ctx, from); err == nil {
		return lock.Close()
	}
	if errors.Is(err, ErrDamaged) {
		err = inOriginal{err, f, from.folder}
	}
	for _, name := range []string{formatFile, formatFile + ".new", witnessFile, recordsDir, blocksDir, idsDir, snapshotsDir} {
		err = errors.Join(err, f.fs.RemoveAll(f.path(name)))
	}
	err = errors.Join(err, lock.Close(), f.fs.Remove(f.path(lockFile)))
	if absent != nil {
		err = errors.Join(err, f.fs.Remove(f.dir))
	}
	return err
}

// write puts FORMAT last, so that a copy that is unfinished or unchecked is never taken for a store.
func (f folder) write(ctx context.Context, from original) error {
	if err := from.putFiles(); err != nil {
		return err
	}
	if err := f.withRecords(from.putRecords); err != nil {
		return err
	}
	err := f.withRecords(func(db *database) error { // opened anew, so that it is read from its files
		if err := f.check(ctx, db, from.limits, from.commits); err != nil {
			return err
		}
		return f.setRecovering(db)
	})
	if err != nil {
		return err
	}
	return f.writeFormat(from.id)
}

func (f folder) withRecords(use func(*database) error) error {
	db, err := openDatabase(f.fs, f.path(recordsDir), recordsTable, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	return errors.Join(use(db), db.close())
}

// inOriginal is damage that was found in a copy. It names the original's files, since the
// copy's are gone.
type inOriginal struct {
	error
	copied, original folder
}

func (e inOriginal) Unwrap() error { return e.error }

func (e inOriginal) Error() string {
	var pairs []string
	for _, name := range []string{recordsDir, blocksDir, idsDir} {
		pairs = append(pairs, e.original.path(name), e.original.path(name), e.copied.path(name), e.original.path(name))
	}
	return strings.NewReplacer(pairs...).Replace(e.error.Error())
}

// setRecovering is a copy's last commit. Its witness shows up a log that is later cut short.
func (f folder) setRecovering(db *database) error {
	at, err := readHead(db)
	if err != nil {
		return err
	}
	at.Commits++
	at.Guard.Recovering = true
	c := change{batch: db.pebble.NewBatch()}
	defer c.batch.Close()
	c.set(kindHead.key(), appendFixed(nil, at))
	if err := db.commit(c.batch); err != nil {
		return err
	}
	w, _, err := f.openWitness()
	if err != nil {
		return err
	}
	return errors.Join(w.note(at.Commits), w.close())
}

// copyRecords leaves out the streams' tails, since the copy's files are synced.
func copyRecords(ctx context.Context, from pebble.Reader, to *database) error {
	c := change{batch: to.pebble.NewBatch()}
	defer c.batch.Close()
	err := scan(from, nil, nil, func(key, value []byte) error {
		if bytes.HasPrefix(key, kindBlocksTail.key()) || bytes.HasPrefix(key, kindIDsTail.key()) {
			return nil
		}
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
	if errors.Is(err, fs.ErrNotExist) && name == recordsDir {
		return fmt.Errorf("%w: %s is missing", ErrDamaged, from.path(name))
	}
	if ignoreMissing(err) != nil { // some tools drop an empty folder
		return err
	}
	if err := durable.MakeDir(to.fs, to.path(name)); err != nil {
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
	return durable.SyncDir(to.fs, to.path(name))
}

func copyFile(from, to folder, name string, length int64) error {
	file, err := from.fs.Open(from.path(name))
	if err != nil {
		return err
	}
	defer file.Close()
	return durable.WriteFile(to.fs, to.path(name), io.LimitReader(file, length))
}

func closing(ctx context.Context) error {
	if ctx.Err() != nil {
		return ErrClosed
	}
	return nil
}
