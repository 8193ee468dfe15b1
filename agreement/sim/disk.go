package sim

import (
	"cmp"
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
	votes   []*chain.Verified // of the heights after tip
	bodies  []storedBody      // likewise
	batches []*chain.Batch
	digests map[uint64]chain.Hash
	guard   record.Guard
	keep    uint64 // of the latest blocks, a restart finds only so many; 0 for all

	pruned    uint64  // the last block that it no longer serves
	snapshots []saved // oldest first
	partial   *partial
}

type storedBody struct {
	height uint64
	chain.Body
}

func (w *world) newDisk() disk {
	return disk{keep: w.cfg.Seed / 4 % 3, ledger: &w.ledger, tip: w.root, digests: map[uint64]chain.Hash{}, guard: record.Guard{Recovering: true}}
}

func (d *disk) backUp() *disk {
	c := *d
	c.votes, c.bodies, c.batches, c.digests = slices.Clone(d.votes), slices.Clone(d.bodies), slices.Clone(d.batches), maps.Clone(d.digests)
	c.guard.Recovering, c.snapshots, c.partial = true, slices.Clone(d.snapshots), nil
	return &c
}

func (d *disk) recovered() record.Recovered {
	saved := record.Recovered{Votes: wire.Plain(d.votes), Batches: d.batches, Recent: d.recent(), Guard: d.guard}
	for _, body := range d.bodies {
		saved.Bodies = append(saved.Bodies, body.Body)
	}
	return saved
}

func (d *disk) recent() (blocks []*chain.Block) {
	overlap := d.tip.rules.Overlap
	for l := d.tip; overlap > 1 && len(blocks) < min(overlap, cmp.Or(int(d.keep), overlap)) && l.height > d.pruned; l = l.parent {
		blocks = append(blocks, l.block)
	}
	slices.Reverse(blocks)
	return blocks
}

func (d *disk) add(batches []*chain.Batch) {
	for _, b := range batches {
		if !hasBatch(d.batches, b.ID()) {
			d.batches = append(d.batches, b)
		}
	}
}

func hasBatch(batches []*chain.Batch, id chain.Hash) bool {
	return slices.ContainsFunc(batches, func(b *chain.Batch) bool { return b.ID() == id })
}

func (d *disk) apply(w *record.Write) {
	if d.add(w.Batches); w.Height > d.tip.height {
		d.add(w.Named)
		d.votes = append(d.votes, w.Votes...)
		for _, body := range w.Bodies {
			d.bodies = append(d.bodies, storedBody{w.Height, body})
		}
	}
	gone := w.Drop
	if b := w.Block; b != nil {
		d.tip, gone = d.ledger.prefixes[b.Hash()], append(b.Body().Batches, gone...)
		d.forgetThrough(b.Height)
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

func (d *disk) forgetThrough(height uint64) {
	d.votes = slices.DeleteFunc(d.votes, func(v *chain.Verified) bool { return v.Height <= height })
	d.bodies = slices.DeleteFunc(d.bodies, func(body storedBody) bool { return body.height <= height })
}

// lostBatch returns a batch that a stored body names, and that a restart would not find.
func (d *disk) lostBatch() (chain.Hash, bool) {
	for _, body := range d.bodies {
		for _, id := range body.Batches {
			if !hasBatch(d.batches, id) && !slices.ContainsFunc(d.recent(), func(b *chain.Block) bool { return hasBatch(b.Batches, id) }) {
				return id, true
			}
		}
	}
	return chain.Hash{}, false
}

// holds reports whether a vote is stored, or its height is over.
func (d *disk) holds(v *chain.Verified) bool {
	return v.Height <= d.tip.height || slices.ContainsFunc(d.votes, func(held *chain.Verified) bool { return held.Signature == v.Signature })
}

func (d *disk) Committed(tx chain.Hash) bool {
	height, committed := d.ledger.committed[tx]
	return committed && height <= d.tip.height
}

func (d *disk) Oldest() uint64 { return d.pruned + 1 }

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
	if !h.faulty && slices.ContainsFunc(writes, func(w record.Write) bool { return w.Block != nil || w.Bodies != nil }) {
		if id, lost := h.disk.lostBatch(); lost {
			h.w.fail(Contradiction, "%v has a vote on its disk without the batch %s that it names", h, valueText(id))
		}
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
