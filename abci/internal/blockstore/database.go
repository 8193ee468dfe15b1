package blockstore

import (
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2"
)

// OpenDatabase opens a pebble database that reports to a log.
func OpenDatabase(dir string, log *slog.Logger) (*pebble.DB, error) {
	db, err := pebble.Open(dir, &pebble.Options{Logger: pebbleLog{log}, MemTableSize: 16 << 20, FormatMajorVersion: pebble.FormatWALSyncChunks})
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", dir, err)
	}
	return db, nil
}

type pebbleLog struct{ *slog.Logger }

func (l pebbleLog) Infof(format string, args ...any)  { l.Debug(fmt.Sprintf(format, args...)) }
func (l pebbleLog) Errorf(format string, args ...any) { l.Error(fmt.Sprintf(format, args...)) }

// Fatalf must not return. Pebble calls it when a write to its log has failed.
func (pebbleLog) Fatalf(format string, args ...any) { pebble.DefaultLogger.Fatalf(format, args...) }
