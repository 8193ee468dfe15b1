package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/coincide-bft/coincide/internal/durable"
)

const (
	memtableBytes = 2 << 20
	cacheBytes    = 8 << 20 // memtables are counted in it
	openTables    = 64
	// Opening replays the whole manifest, which pebble would let grow to 128 MiB.
	manifestBytes = 16 << 10
	// Pebble tries a table that cannot be read again and again. After freeRetries
	// it has to pause each time.
	freeRetries = 16
	retryPause  = 50 * time.Millisecond
)

// The sizes of tables. Each compaction of records/ rewrites its newest table, so
// those are small. Those of the index are large, so that a look-up finds them open.
const (
	recordsTable = 2 << 20
	indexTable   = 32 << 20
)

// A database is a pebble database behind a fuse.
type database struct {
	pebble  *pebble.DB
	options *pebble.Options
	fuse    *fuse
	log     *slog.Logger
	retries atomic.Int64
}

func openDatabase(files vfs.FS, dir string, tableBytes int64, log *slog.Logger) (_ *database, err error) {
	if err := durable.MakeDir(files, dir); err != nil {
		return nil, err
	}
	d := &database{fuse: newFuse(files), log: log}
	d.configure(tableBytes)
	defer d.options.FileCache.Unref()
	defer func() {
		// Pebble meets some malformed logs with a panic.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s is %w: %v", dir, ErrDamaged, cause)
		}
	}()
	d.pebble, err = pebble.Open(dir, d.options)
	var refusal syscall.Errno
	if cause := d.fuse.err(); cause != nil {
		err = cause
	} else if !errors.As(err, &refusal) || refusal == syscall.ENOENT {
		err = damaged(err) // the disk answered, so the fault is in the files
	}
	if err != nil {
		if d.pebble != nil {
			_ = d.close() // the first error is the one to tell
		}
		return nil, fmt.Errorf("%s: %w", dir, named(err))
	}
	return d, nil
}

func (d *database) configure(tableBytes int64) {
	d.options = &pebble.Options{
		FS:                  d.fuse,
		FormatMajorVersion:  pebble.FormatValueSeparation, // fixed, so that a newer pebble changes no file
		Logger:              d,
		CacheSize:           cacheBytes,
		FileCache:           pebble.NewFileCache(1, openTables),
		MemTableSize:        memtableBytes,
		MaxManifestFileSize: manifestBytes,
		// A vote never waits for a compaction. Little is written here, so they keep up.
		MemTableStopWritesThreshold: 16,
		L0StopWritesThreshold:       math.MaxInt32,
		EventListener: &pebble.EventListener{
			BackgroundError: d.backgroundError,
			// The default exits. The read that met the damage returns it as well.
			DataCorruption: func(info pebble.DataCorruptionInfo) { d.log.Debug("damaged table", "file", info.Path) },
		},
	}
	for level := range d.options.TargetFileSizes {
		d.options.TargetFileSizes[level] = tableBytes
	}
	d.options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	d.options.EnsureDefaults()
}

func (d *database) backgroundError(err error) {
	if errors.Is(err, pebble.ErrCancelledCompaction) {
		return
	}
	if d.fuse.blow(named(err)); d.retries.Add(1) > freeRetries {
		time.Sleep(retryPause)
	}
}

// Infof, Errorf and Fatalf make a database its pebble's logger.
func (d *database) Infof(format string, args ...any) { d.log.Debug(fmt.Sprintf(format, args...)) }

func (d *database) Errorf(format string, args ...any) { d.log.Warn(fmt.Sprintf(format, args...)) }

// Fatalf may return, since nothing that pebble does afterwards reaches the disk.
func (d *database) Fatalf(format string, args ...any) { d.fuse.blow(fmt.Errorf(format, args...)) }

func (d *database) close() error {
	if d == nil {
		return nil
	}
	return d.pebble.Close()
}

// commit makes a batch durable.
func (d *database) commit(b *pebble.Batch) error {
	if err := d.fuse.err(); err != nil {
		return err
	}
	return errors.Join(b.Commit(pebble.Sync), d.fuse.err())
}

// get returns nil for a key that is absent.
func (d *database) get(key []byte) ([]byte, error) {
	value, closer, err := d.pebble.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, named(err)
	}
	defer closer.Close()
	return append([]byte{}, value...), nil
}

// A visitor may keep the value, but not the key.
type visitor func(key, value []byte) error

// scan visits the keys from low on that are less than high.
func (d *database) scan(low, high []byte, visit visitor) error {
	return scan(d.pebble, low, high, visit)
}

func scan(from pebble.Reader, low, high []byte, visit visitor) error {
	it, err := from.NewIter(&pebble.IterOptions{LowerBound: low, UpperBound: high})
	if err != nil {
		return named(err)
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		var value []byte
		if value, err = it.ValueAndErr(); err == nil {
			err = visit(it.Key(), bytes.Clone(value))
		}
	}
	return named(errors.Join(err, it.Close()))
}

// named turns pebble's word for damage into ours.
func named(err error) error {
	if err != nil && pebble.IsCorruptionError(err) && !errors.Is(err, ErrDamaged) {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return err
}

// ingest moves a finished table into the database.
func (d *database) ingest(path string) error {
	return d.pebble.Ingest(context.Background(), []string{path})
}
