package node

import (
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"pgregory.net/rapid"

	"github.com/coincide-bft/coincide/chain"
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

func numbered(i uint64) store.Write { return store.Write{Guard: &store.Guard{SilentThrough: i}} }

func (d *desk) durable() uint64 {
	saved, _ := d.store.Recover()
	return saved.Guard.SilentThrough
}

func isDone(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestJournalSyncsOnceForAllThatQueuedUp(t *testing.T) {
	d := newDesk(t)
	before := d.commits.Load()
	for i := range uint64(100) {
		d.add(numbered(i+1), nil)
	}
	if err := d.commit(); err != nil || d.durable() != 100 || d.commits.Load()-before > 2 {
		t.Errorf("%v; write %d is durable after %d syncs", err, d.durable(), d.commits.Load()-before)
	}
}

func TestJournalShowsNothingOfAFailedWrite(t *testing.T) {
	d := newDesk(t)
	d.full.Store(true)
	d.add(numbered(1), func() { t.Error("a vote was sent though its write failed") })
	flushed := d.flushed()
	if err := d.run(context.Background()); !errors.Is(err, syscall.ENOSPC) || isDone(flushed) || isDone(d.flushed()) {
		t.Errorf("%v; a waiter was let go: %v", err, isDone(flushed))
	}
}

// The test takes the place of the journal's goroutine, so a lost wake-up shows as a
// waiter who is left although nothing more is to be done.
func TestJournalKeepsOrderAndLosesNoWakeUp(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		_ = seed.Value.Set("1")
	}
	d, written := newDesk(t), uint64(0)
	rapid.Check(t, func(t *rapid.T) {
		type waiter struct {
			done  <-chan struct{}
			write uint64
		}
		var lazy, waiters []waiter
		var queued, shown []uint64
		turn := func(t *rapid.T) {
			if isDone(d.wake) && d.commit() != nil {
				t.Fatalf("the commit failed")
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				written++
				write := written
				queued = append(queued, write)
				d.add(numbered(write), func() {
					if shown = append(shown, write); d.durable() < write {
						t.Fatalf("write %d is shown before it is durable", write)
					}
				})
			},
			"add lazily": func(*rapid.T) { written++; lazy = append(lazy, waiter{d.addLazily(numbered(written)), written}) },
			"hurry": func(t *rapid.T) {
				if len(lazy) > 0 {
					w := lazy[rapid.IntRange(0, len(lazy)-1).Draw(t, "which")]
					waiters = append(waiters, waiter{d.hurry(w.done), w.write})
				}
			},
			"flush": func(*rapid.T) { waiters = append(waiters, waiter{d.flushed(), written}) },
			"turn":  turn,
			"": func(t *rapid.T) {
				durable := d.durable()
				if slices.ContainsFunc(slices.Concat(lazy, waiters), func(w waiter) bool { return isDone(w.done) && durable < w.write }) {
					t.Fatalf("a waiter was let go with only write %d durable", durable)
				}
			},
		})
		if turn(t); !slices.Equal(shown, queued) || slices.ContainsFunc(waiters, func(w waiter) bool { return !isDone(w.done) }) {
			t.Fatalf("of %v, %v were shown, or a waiter is left", queued, shown)
		}
	})
}
