package mempool

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// Serial numbers the calls of [Outbox.Seal], from 1.
type Serial uint64

// Sealed is the result of [Outbox.Seal].
type Sealed struct {
	Serial Serial
	Fresh  []*chain.Batch // to store
	Offer  []*chain.Batch // to send, once those are on disk
}

// Due reports whether Seal has anything to do.
func (o *Outbox) Due() bool {
	return o.mode == releasing || o.mode == displaced || o.queued() || o.barrierDue()
}

func (o *Outbox) queued() bool {
	return len(o.queue) > 0 || len(o.approvals) > 0 || o.wantBlock && len(o.batches) == 0
}

// Seal packs all that is queued into batches of about so many bytes, or of one transaction.
func (o *Outbox) Seal(bytes int) Sealed {
	offerFrom := len(o.batches)
	switch o.mode {
	case releasing:
		o.requeue(true)
		offerFrom, o.mode, o.known = 0, offering, nil
	case displaced:
		o.requeue(false)
		offerFrom, o.mode = len(o.batches), offering
	case held, offering:
	}
	start := len(o.batches)
	for o.queued() {
		o.sealOne(bytes)
	}
	if o.queue, o.queueBytes = nil, 0; o.barrierDue() {
		o.sealBarrier()
	}
	if o.mode == held {
		offerFrom = len(o.batches)
	}
	o.sealed++
	return Sealed{o.sealed, slices.Clone(o.batches[start:]), slices.Clone(o.batches[offerFrom:])}
}

// sealOne makes a batch of one approval, or of as many transactions as fit.
func (o *Outbox) sealOne(bytes int) {
	var approval *chain.Approval
	count := 0
	if len(o.approvals) > 0 {
		approval, o.approvals = o.approvals[0], o.approvals[1:]
	} else {
		for room := bytes - chain.BatchOverhead; count < len(o.queue) && (count == 0 || size(o.queue[count]) <= room); count++ {
			room -= size(o.queue[count])
		}
	}
	o.add(chain.NewBatch(o.chainID, o.signer, o.nextSequence(), o.queue[:count], approval))
	o.queue = o.queue[count:]
}

func (o *Outbox) nextSequence() uint64 {
	if len(o.batches) == 0 {
		return o.sequence + 1
	}
	return max(o.sequence, o.batches[len(o.batches)-1].Sequence()) + 1
}

func (o *Outbox) add(b *chain.Batch) {
	o.batches, o.bytes, o.wantBlock = append(o.batches, b), o.bytes+b.Size(), false
}

// requeue keeps the batches that can still be committed as they are, and queues the
// pending transactions of the others again. With dropOutdated, a batch that no peer
// has is not kept if one of its transactions was committed by another member.
func (o *Outbox) requeue(dropOutdated bool) {
	var kept, dropped []*chain.Batch
	packed := map[chain.Hash]bool{}
	for _, b := range o.batches {
		outdated := dropOutdated && !holds(o.known, b.ID()) &&
			slices.ContainsFunc(b.TxIDs(), func(id chain.Hash) bool { return !o.Waits(id) })
		if outdated || b.Sequence() != o.sequence+uint64(len(kept))+1 {
			dropped = append(dropped, b)
			continue
		}
		kept = append(kept, b)
		for _, id := range b.TxIDs() {
			packed[id] = true
		}
	}
	var again []chain.Tx
	for _, b := range dropped {
		for i, id := range b.TxIDs() {
			if o.Waits(id) && !packed[id] {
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
	slices.SortFunc(o.approvals, byCounter) // of those in one block, only the last counts
	o.batches, o.queue = kept, append(again, o.queue...)
	o.redoBarriers()
}
