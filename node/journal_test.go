package node

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/store"
	"github.com/coincide-bft/coincide/keystore"
)

// A desk is a journal on a store in memory. Write i sets SilentThrough to i.
type desk struct {
	*journal
	full    atomic.Bool
	commits atomic.Int64
}

func newDesk(t *testing.T) *desk {
	keys, err := keystore.Generate(rand.NewChaCha8([32]byte{}))
	card, cardErr := chain.NewCard("solo", keys)
	g, genesisErr := chain.NewGenesis([]chain.Card{card}, chain.GenesisOptions{Limits: chain.Limits{RepeatWindow: 16}})
	d := new(desk)
	files := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind != errorfs.OpFileSyncData && op.Kind != errorfs.OpFileSync {
			return nil
		}
		if d.commits.Add(1); d.full.Load() {
			return syscall.ENOSPC
		}
		return nil
	}))
	s, openErr := store.Open("/data", store.Options{FS: files, Genesis: g})
	if err := errors.Join(err, cardErr, genesisErr, openErr); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	d.journal = newJournal(s)
	return d
}

func numbered(i uint64) []record.Write {
	return []record.Write{{Guard: &record.Guard{SilentThrough: i}}}
}

func (d *desk) durable() uint64 {
	saved, _ := d.store.Recover()
	return saved.Guard.SilentThrough
}

// runUntil runs the journal until so many writes are durable, or one fails.
func (d *desk) runUntil(t *testing.T, want int) (durable int, err error) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err = d.run(ctx, func(writes int) {
		if durable += writes; d.durable() != uint64(durable) {
			t.Errorf("%d writes are reported, and %d are on disk", durable, d.durable())
		}
		if durable == want {
			cancel()
		}
	})
	return durable, err
}

func TestJournalSyncsOnceForAllThatQueuedUp(t *testing.T) {
	d := newDesk(t)
	before := d.commits.Load()
	for i := range uint64(100) {
		d.add(numbered(i + 1))
	}
	if _, err := d.runUntil(t, 100); err != nil || d.commits.Load()-before > 2 {
		t.Errorf("%v, after %d syncs", err, d.commits.Load()-before)
	}
}

func TestJournalReportsNothingOfAFailedWrite(t *testing.T) {
	d := newDesk(t)
	d.full.Store(true)
	d.add(numbered(1))
	if durable, err := d.runUntil(t, 1); !errors.Is(err, syscall.ENOSPC) || durable > 0 {
		t.Errorf("%v, and %d writes are reported", err, durable)
	}
}

func TestJournalKeepsOrderAndLosesNoWakeUp(t *testing.T) {
	const writes = 1000
	d := newDesk(t)
	go func() {
		for i := range uint64(writes) {
			d.add(numbered(i + 1))
			runtime.Gosched()
		}
	}()
	if _, err := d.runUntil(t, writes); err != nil {
		t.Error(err)
	}
}
