package sim

import (
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/wire"
)

// A disk is all that outlives a power cut. It is the replica's History.
type disk struct {
	ledger  *ledger
	tip     *prefix
	votes   []*chain.Verified // of the height after tip
	bodies  []chain.Body      // likewise
	batches []*chain.Batch
	digests map[uint64]chain.Hash
	guard   record.Guard
}

func (w *world) newDisk() disk {
	return disk{ledger: &w.ledger, tip: w.root, digests: map[uint64]chain.Hash{}, guard: record.Guard{Recovering: true}}
}

func (d *disk) backUp() *disk {
	c := *d
	c.votes, c.bodies, c.batches, c.digests = slices.Clone(d.votes), slices.Clone(d.bodies), slices.Clone(d.batches), maps.Clone(d.digests)
	c.guard.Recovering = true
	return &c
}

func (d *disk) recovered() record.Recovered {
	return record.Recovered{Votes: wire.Plain(d.votes), Bodies: d.bodies, Batches: d.batches, Guard: d.guard}
}

func (d *disk) apply(w *record.Write) {
	for _, b := range w.Batches {
		if !slices.ContainsFunc(d.batches, func(held *chain.Batch) bool { return held.ID() == b.ID() }) {
			d.batches = append(d.batches, b)
		}
	}
	if w.Height > d.tip.height {
		d.votes, d.bodies = append(d.votes, w.Votes...), append(d.bodies, w.Bodies...)
	}
	gone := w.Drop
	if w.Block != nil {
		d.tip, d.votes, d.bodies = d.ledger.prefixes[w.Block.Hash()], nil, nil
		gone = append(w.Block.Body().Batches, gone...)
	}
	if len(gone) > 0 {
		d.batches = slices.DeleteFunc(d.batches, func(b *chain.Batch) bool { return slices.Contains(gone, b.ID()) })
	}
	if w.Digest != nil {
		d.digests[w.Digest.Height] = w.Digest.Hash
	}
	if w.Guard != nil {
		d.guard = *w.Guard
	}
}

// holds reports whether a vote is stored, or its height is over.
func (d *disk) holds(v *chain.Verified) bool {
	return v.Height <= d.tip.height || slices.ContainsFunc(d.votes, func(held *chain.Verified) bool { return held.Signature == v.Signature })
}

func (d *disk) Committed(tx chain.Hash) bool {
	height, committed := d.ledger.committed[tx]
	return committed && height <= d.tip.height
}

func (*disk) Oldest() uint64 { return 1 }

func (d *disk) Digest(height uint64) (chain.Hash, bool) {
	digest, recorded := d.digests[height]
	return digest, recorded
}

// sync starts on the queued writes, and reports whether they are durable already.
func (h *host) sync() bool {
	if len(h.queued) == 0 || h.syncing {
		return false
	}
	writes := h.queued
	if h.queued = nil; !h.w.cfg.SlowDisk || h.faulty {
		h.finishSync(writes)
		return true
	}
	h.syncing = true
	h.w.timer(h.node, h.w.lag(), action(func() { h.finishSync(writes) }))
	return false
}

// finishSync makes all of the writes durable, or none. The power may fail just before,
// or just after.
func (h *host) finishSync(writes []record.Write) {
	if h.syncing = false; h.w.mayCut(h.node) {
		return
	}
	for i := range writes {
		if b := writes[i].Block; b != nil && !h.w.commit(h.node, b) {
			return
		}
		h.disk.apply(&writes[i])
	}
	if !h.w.mayCut(h.node) {
		h.at().Durable(len(writes))
	}
}

// lag returns the ticks that something slow takes: mostly a few, and now and then many.
func (w *world) lag() int {
	if w.oneIn(16) {
		return w.between(30, 400)
	}
	return w.between(1, 12)
}
