package mempool

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/coincide-bft/coincide/chain"
)

// A driver does for member 0's outbox what a node does, and is its disk and its peers.
type driver struct {
	*founding
	*Outbox
	t         tester
	state     *chain.State
	disk      []*chain.Batch
	offered   []*chain.Batch
	committed map[chain.Hash]bool
	durable   *Serial // the last Seal of this run that is on disk
}

// A promise is kept once its Seal is on disk.
type promise struct {
	serial  Serial
	durable *Serial
}

func (p promise) kept() bool { return p.durable != nil && *p.durable >= p.serial }

func newDriver(t tester, f *founding) *driver {
	d := &driver{founding: f, t: t, state: chain.NewState(f.Genesis), committed: map[chain.Hash]bool{}}
	d.restart()
	return d
}

func (d *driver) restart() {
	d.Outbox = NewOutbox(OutboxConfig{
		Signer: d.signers[0], Sequence: d.state.Sequence(d.key(0)), Stored: slices.Clone(d.disk),
		Committed: func(id chain.Hash) bool { return d.committed[id] },
	})
	d.Resize(d.Limits, 3)
	d.durable = new(Serial)
}

func (d *driver) store(batches []*chain.Batch) {
	for _, b := range batches {
		if !holds(d.disk, b.ID()) {
			d.disk = append(d.disk, b)
		}
	}
}

func (d *driver) seal() []*chain.Batch {
	if !d.Due() {
		return nil
	}
	s := d.Seal(d.Limits.BatchBytes)
	d.store(s.Fresh)
	d.offered, *d.durable = append(d.offered, s.Offer...), s.Serial
	return s.Offer
}

func (d *driver) add(txs ...chain.Tx) promise {
	serial, err := d.Add(txs, false)
	check(d.t, err)
	return promise{serial, d.durable}
}

func (d *driver) commit(batches ...*chain.Batch) {
	b := commit(d.t, d.state, batches...)
	ids := d.TakeObsolete(func(chain.Hash) bool { return false })
	d.disk = slices.DeleteFunc(d.disk, func(own *chain.Batch) bool { return holds(batches, own.ID()) || slices.Contains(ids, own.ID()) })
	for _, tx := range b.AllTxs() {
		d.committed[tx.ID()] = true
	}
	d.Commit(b)
}

func (d *driver) next(member int, txs ...chain.Tx) *chain.Batch {
	return d.batch(member, d.state.Sequence(d.key(member))+1, txs...)
}

// latest returns the last batch offered under the next number, or nil.
func (d *driver) latest() *chain.Batch {
	for _, b := range slices.Backward(d.offered) {
		if b.Sequence() == d.state.Sequence(d.key(0))+1 {
			return b
		}
	}
	return nil
}

func wantBatches(t *testing.T, got []*chain.Batch, want ...*chain.Batch) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(a, b *chain.Batch) bool { return a.ID() == b.ID() }) {
		t.Fatalf("got %d batches, which are not the %d wanted", len(got), len(want))
	}
}

func TestRepeatIsDurableOnlyWithTheOriginal(t *testing.T) {
	d := newDriver(t, found(t))
	d.add(tx(1))
	d.Seal(d.Limits.BatchBytes)
	if d.add(tx(1)).kept() {
		t.Error("a transaction is accepted while its first copy is on its way to the disk")
	}
}

func TestFullOutboxTakesAllOrNothing(t *testing.T) {
	d := newDriver(t, found(t))
	d.capacity = size(tx(1)) + size(tx(2))
	d.add(tx(1))
	if _, err := d.Add([]chain.Tx{tx(2), tx(3)}, false); !errors.Is(err, ErrFull) || d.Load().Txs != 1 {
		t.Fatalf("%v, and %d are pending", err, d.Load().Txs)
	}
	d.add(tx(2), tx(1))
}

func TestReleaseLeavesOutWhatOthersCommitted(t *testing.T) {
	d := newDriver(t, found(t))
	d.add(tx(1), tx(2))
	wantBatches(t, d.seal())
	d.commit(d.next(1, tx(1)))
	d.Release(nil)
	wantBatches(t, d.seal(), d.batch(0, 1, tx(2)))
}

func TestBatchesThatPeersHoldKeepTheirNumbers(t *testing.T) {
	d := newDriver(t, found(t))
	d.add(tx(4), tx(2))
	d.seal()
	d.commit(d.next(1, tx(1)))
	earlier := d.batch(0, 1, tx(1), tx(2))
	d.Release([]*chain.Batch{earlier})
	wantBatches(t, d.seal(), earlier, d.batch(0, 2, tx(4)))
}

func TestFormerMemberForgetsWhatItHandedOver(t *testing.T) {
	d := newDriver(t, found(t))
	d.add(tx(1))
	d.seal()
	wantBatches(t, d.Unfinished(), d.batch(0, 1, tx(1)))
	d.commit(d.next(1, tx(1)))
	d.commit()
	if load := d.Load(); load.Bytes+load.Txs+load.Batches+len(d.disk) > 0 {
		t.Errorf("it holds %+v, and %d batches on disk", load, len(d.disk))
	}
}

func TestWantedBlockComesAfterTheOneUnderWay(t *testing.T) {
	d := newDriver(t, found(t))
	d.Release(nil)
	d.add(tx(1))
	first := d.seal()
	d.WantBlock()
	wantBatches(t, d.seal())
	d.commit(first...)
	wantBatches(t, d.seal(), d.batch(0, 2))
	d.commit(d.latest())
	wantBatches(t, d.seal())
}

// Whatever the order of restarts, blocks and rival batches, an accepted transaction is
// on disk until it is committed, and it is committed if what was last offered is.
func TestNoAcceptedTransactionIsLost(t *testing.T) {
	f := found(t)
	rapid.Check(t, func(t *rapid.T) {
		d, waiting := newDriver(t, f), map[chain.Hash]promise{}
		draw := func() chain.Tx { return tx(rapid.IntRange(0, 30).Draw(t, "tx")) }
		lost := func(id chain.Hash) bool {
			return waiting[id].kept() && !d.committed[id] &&
				!slices.ContainsFunc(d.disk, func(b *chain.Batch) bool { return slices.Contains(b.TxIDs(), id) })
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": func(*rapid.T) {
				a, b := draw(), draw()
				if durable := d.add(a, b); !waiting[a.ID()].kept() {
					waiting[a.ID()] = durable
				}
			},
			"seal":    func(*rapid.T) { d.seal() },
			"hold":    func(*rapid.T) { d.Hold() },
			"release": func(*rapid.T) { d.Release(nil) },
			"reclaim": func(*rapid.T) { shown := []*chain.Batch{d.next(0, draw())}; d.store(shown); d.Release(shown) },
			"restart": func(*rapid.T) { d.restart() },
			"rival":   func(*rapid.T) { d.commit(d.next(rapid.IntRange(0, 1).Draw(t, "member"), draw())) },
			"block": func(*rapid.T) {
				if b := d.latest(); b != nil {
					d.commit(b)
				}
			},
			"": func(t *rapid.T) {
				for id := range waiting {
					if lost(id) {
						t.Fatalf("%v is neither on disk nor committed", id)
					}
				}
				if slices.ContainsFunc(d.disk, func(b *chain.Batch) bool { return b.Size() > f.Limits.BatchBytes }) {
					t.Fatalf("a batch is past the limit")
				}
			},
		})
		if d.mode == held {
			d.Release(nil)
		}
		for d.seal(); d.latest() != nil; d.seal() {
			d.commit(d.latest())
		}
		d.commit()
		for id, durable := range waiting {
			if durable.kept() && !d.committed[id] {
				t.Fatalf("%v was never committed", id)
			}
		}
		if load := d.Load(); load.Bytes+load.Txs+load.Batches+len(d.disk) > 0 {
			t.Fatalf("the outbox is left with %+v, and %d batches on disk", load, len(d.disk))
		}
	})
}
