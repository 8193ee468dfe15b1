package store

import (
	"bytes"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestManifestDoesNotGrowWithUptime(t *testing.T) {
	const flushes, keyBytes = 128, 512 // each flush names the key twice in the manifest
	files, log := vfs.NewCrashableMem(), slog.New(slog.DiscardHandler)
	db, err := openDatabase(files, recordsDir, recordsTable, log)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = db.close() }()
	key := bytes.Repeat([]byte{'k'}, keyBytes)
	for i := range flushes {
		c := change{batch: db.pebble.NewBatch()}
		c.set(key, []byte{byte(i + 1)})
		if err := errors.Join(db.commit(c.batch), c.batch.Close(), db.pebble.Flush()); err != nil {
			t.Fatal(err)
		}
	}

	left := files.CrashClone(vfs.CrashCloneCfg{})
	if size := largestManifest(t, left); size == 0 || size > 4*manifestBytes {
		t.Errorf("the manifest has %d bytes after %d flushes; want 1 to %d", size, flushes, 4*manifestBytes)
	}
	again, err := openDatabase(left, recordsDir, recordsTable, log)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = again.close() }()
	if value, err := again.get(key); err != nil || !bytes.Equal(value, []byte{flushes}) {
		t.Errorf("after a power loss the value is %v, %v; want [%d]", value, err, flushes)
	}
}

func largestManifest(t *testing.T, files vfs.FS) (size int64) {
	t.Helper()
	names, err := files.List(recordsDir)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range names {
		if !strings.HasPrefix(name, "MANIFEST-") {
			continue
		}
		info, err := files.Stat(files.PathJoin(recordsDir, name))
		if err != nil {
			t.Fatal(err)
		}
		size = max(size, info.Size())
	}
	return size
}
