package mempool

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// maxBarriers is how many may wait for a block. Questions that come meanwhile share the next.
const maxBarriers = 4

// A Question is the number of a fresh query, which must see all blocks that are final anywhere
// when it is asked. [Outbox.Ask] counts them from 1.
type Question uint64

// A barrier is a batch that is sealed after a question was asked. Whatever block holds it
// comes after all that were final anywhere at the time of the question.
type barrier struct {
	id      chain.Hash
	through Question
}

type barriers struct {
	rand    *rand.Rand
	asked   Question
	covered Question  // the last that a sealed barrier answers
	waiting []barrier // oldest first
}

// Ask has a barrier sealed for a new question. [Outbox.Passed] tells when it is in a block.
func (o *Outbox) Ask() Question {
	o.barriers.asked++
	return o.barriers.asked
}

// Passed returns the last question whose barrier a block holds, or 0.
func (o *Outbox) Passed(block *chain.Block) (through Question) {
	bs := &o.barriers
	for i, b := range slices.Backward(bs.waiting) {
		if holds(block.Batches, b.id) {
			bs.waiting = bs.waiting[i+1:]
			return b.through
		}
	}
	return 0
}

// barrierDue is false while an approval waits, which a barrier in the same block would void.
func (o *Outbox) barrierDue() bool {
	bs := &o.barriers
	if bs.asked == bs.covered || o.mode != offering || len(bs.waiting) >= maxBarriers || len(o.batches) >= MaxOwnBatches {
		return false
	}
	approval, _ := o.LastApproval()
	return approval == nil
}

func (o *Outbox) sealBarrier() {
	bs := &o.barriers
	var nonce [16]byte
	binary.BigEndian.PutUint64(nonce[:], bs.rand.Uint64())
	binary.BigEndian.PutUint64(nonce[8:], bs.rand.Uint64())
	b := chain.NewBarrier(o.chainID, o.signer, o.nextSequence(), nonce)
	bs.waiting, bs.covered = append(bs.waiting, barrier{b.ID(), bs.asked}), bs.asked
	o.add(b)
}

// redoBarriers forgets the barriers that requeue has dropped, so that a new one is sealed.
func (o *Outbox) redoBarriers() {
	bs, before := &o.barriers, len(o.barriers.waiting)
	if bs.waiting = slices.DeleteFunc(bs.waiting, func(b barrier) bool { return !o.Holds(b.id) }); len(bs.waiting) < before {
		bs.covered = 0
	}
}
