package mempool

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// Sealed is the result of [Outbox.Seal].
type Sealed struct {
	Offer []*chain.Batch // to send, once the new batches are on disk
	// Durable is to be called when they are. It lets the submitters go on.
	Durable func()
}

// Seal packs all that is queued into batches, and passes them to store, which must
// put them in line for the disk. It does so before anything else can happen to the
// outbox, so that no deletion of an obsolete batch overtakes its successor.
func (o *Outbox) Seal(store func(fresh []*chain.Batch, s Sealed)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	offerFrom := len(o.batches)
	switch o.mode {
	case releasing:
		o.requeue(true)
		offerFrom, o.mode, o.shown = 0, offering, nil
	case displaced:
		o.requeue(false)
		offerFrom, o.mode = len(o.batches), offering
	case held, offering:
	}
	start := len(o.batches)
	for len(o.queue) > 0 || len(o.approvals) > 0 || o.wantBlock && len(o.batches) == 0 {
		o.sealOne()
	}
	o.queue, o.queueBytes = nil, 0
	if o.mode == held {
		offerFrom = len(o.batches)
	}
	if min(start, offerFrom) == len(o.batches) {
		return
	}
	durable := o.queued
	o.sealed, o.queued = durable, make(chan struct{})
	store(slices.Clone(o.batches[start:]), Sealed{slices.Clone(o.batches[offerFrom:]), func() { close(durable) }})
}

// sealOne makes a batch of one approval, or of as many transactions as fit.
func (o *Outbox) sealOne() {
	var approval *chain.Approval
	count := 0
	if len(o.approvals) > 0 {
		approval, o.approvals = o.approvals[0], o.approvals[1:]
	} else {
		for room := o.limits.BatchBytes - chain.BatchOverhead; count < len(o.queue) && size(o.queue[count]) <= room; count++ {
			room -= size(o.queue[count])
		}
	}
	last := o.sequence
	if len(o.batches) > 0 {
		last = max(last, o.batches[len(o.batches)-1].Sequence())
	}
	b := chain.NewBatch(o.chainID, o.signer, last+1, o.queue[:count], approval)
	o.queue, o.batches, o.bytes = o.queue[count:], append(o.batches, b), o.bytes+b.Size()
	o.wantBlock = false
}

// requeue keeps the batches that can still be committed as they are, and queues the
// pending transactions of the others again. With exact, a batch that no peer has
// shown is not kept if one of its transactions was committed by another member.
func (o *Outbox) requeue(exact bool) {
	var kept, undone []*chain.Batch
	packed := map[chain.Hash]bool{}
	for _, b := range o.batches {
		outdated := exact && !holds(o.shown, b.ID()) &&
			slices.ContainsFunc(b.TxIDs(), func(id chain.Hash) bool { return !o.isPending(id) })
		if outdated || b.Sequence() != o.sequence+uint64(len(kept))+1 {
			undone = append(undone, b)
			continue
		}
		kept = append(kept, b)
		for _, id := range b.TxIDs() {
			packed[id] = true
		}
	}
	var again []chain.Tx
	for _, b := range undone {
		for i, id := range b.TxIDs() {
			if o.isPending(id) && !packed[id] {
				again, packed[id] = append(again, b.Tx(i)), true
			}
		}
		if a := b.Approval(); a != nil {
			o.approvals = append(o.approvals, a)
		} else if len(b.TxIDs()) == 0 {
			o.wantBlock = true
		}
		o.obsolete, o.bytes = append(o.obsolete, b.ID()), o.bytes-b.Size()
	}
	o.batches, o.queue = kept, append(again, o.queue...)
}
