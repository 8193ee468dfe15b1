package mempool

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// ErrFull says that the outbox has no room until a block is committed.
var ErrFull = errors.New("too much is waiting to be committed")

// Outbox holds the transactions that this node accepted until it has seen them
// committed, and packs them into its batches. It is not safe for concurrent use.
type Outbox struct {
	chainID   chain.Hash
	signer    chain.Signer
	committed func(chain.Hash) bool

	capacity int
	pending  map[chain.Hash]struct{} // queued or sealed, and not seen in a block

	queue      []chain.Tx
	queueBytes int
	approvals  []*chain.Approval
	approved   Serial // of the Seal that stores the last approval
	wantBlock  bool
	barriers   barriers
	sealed     Serial // of the last Seal
	skipped    []int  // by the last Add

	batches  []*chain.Batch // sealed, and not seen in a block
	known    []*chain.Batch // those of them that peers had when Release was called
	bytes    int            // of batches
	sequence uint64         // of the last own batch in a block
	obsolete []chain.Hash   // batches whose transactions were packed again
	mode     mode
}

// mode says whether sealed batches are offered to peers.
type mode uint8

const (
	held      mode = iota // batches are stored but not offered
	releasing             // the next Seal repacks those that are outdated, and offers all
	displaced             // a block has another batch under one of their numbers; the next Seal repacks
	offering
)

// OutboxConfig is what an outbox starts from.
type OutboxConfig struct {
	ChainID   chain.Hash
	Signer    chain.Signer
	Committed func(txID chain.Hash) bool // whether it is in the window for repeats
	Sequence  uint64                     // of the last own batch in a block
	Stored    []*chain.Batch             // own batches from before a restart
	Rand      *rand.Rand                 // for barriers
}

// NewOutbox returns an outbox that is held: see [Outbox.Release]. It takes nothing
// before [Outbox.Resize].
func NewOutbox(cfg OutboxConfig) *Outbox {
	o := &Outbox{
		chainID: cfg.ChainID, signer: cfg.Signer, committed: cfg.Committed, sequence: cfg.Sequence,
		pending: map[chain.Hash]struct{}{}, barriers: barriers{rand: cfg.Rand},
	}
	o.restore(cfg.Stored)
	o.retire()
	return o
}

// restore adds batches that are on disk, each ahead of any other with its number.
func (o *Outbox) restore(batches []*chain.Batch) {
	o.remove(func(b *chain.Batch) bool { return holds(batches, b.ID()) })
	for _, b := range batches {
		o.bytes += b.Size()
		for _, id := range b.TxIDs() {
			if !o.committed(id) {
				o.pending[id] = struct{}{}
			}
		}
	}
	o.batches = slices.Concat(batches, o.batches)
	slices.SortStableFunc(o.batches, func(a, b *chain.Batch) int { return cmp.Compare(a.Sequence(), b.Sequence()) })
}

func holds(batches []*chain.Batch, id chain.Hash) bool {
	return slices.ContainsFunc(batches, func(b *chain.Batch) bool { return b.ID() == id })
}

// remove forgets the batches that match, and returns their ids.
func (o *Outbox) remove(match func(*chain.Batch) bool) (ids []chain.Hash) {
	o.batches = slices.DeleteFunc(o.batches, func(b *chain.Batch) bool {
		if !match(b) {
			return false
		}
		ids, o.bytes = append(ids, b.ID()), o.bytes-b.Size()
		return true
	})
	return ids
}

// retire gives up the held batches whose transactions others have all committed. A
// former member would otherwise keep them for good.
func (o *Outbox) retire() {
	o.obsolete = append(o.obsolete, o.remove(func(b *chain.Batch) bool { return len(b.TxIDs()) > 0 && !o.unfinished(b) })...)
}

// Resize sets the capacity for an epoch's limits and number of members.
func (o *Outbox) Resize(limits chain.Limits, members int) { o.capacity = Capacity(limits, members) }

// Holds reports whether a batch is one that has yet to be seen in a block.
func (o *Outbox) Holds(id chain.Hash) bool { return holds(o.batches, id) }

// Release lets batches go out. A node calls it only once it has caught up, so that it can
// first leave out what others committed. known is the node's own batches that its peers
// have, which must be on disk: they keep their numbers and their content.
func (o *Outbox) Release(known []*chain.Batch) {
	o.restore(known)
	o.known, o.mode = known, releasing
}

// Hold keeps batches from going out. They are still sealed and stored.
func (o *Outbox) Hold() {
	o.mode = held
}

// Add queues those of txs that are neither pending nor recently committed: all of
// them or, with ErrFull, none. While the node's uplink is saturated, there is no room
// for new ones. They are on disk once the Seal with the returned serial is.
func (o *Outbox) Add(txs []chain.Tx, saturated bool) (Serial, error) {
	isNew := func(tx chain.Tx) bool { return !o.Waits(tx.ID()) && !o.committed(tx.ID()) }
	o.skipped = nil
	room := o.capacity - o.bytes - o.queueBytes
	if saturated || len(o.batches) >= MaxOwnBatches {
		room = 0
	}
	if !fits(txs, room, isNew) {
		return 0, ErrFull
	}
	bytes := 0
	o.queue = slices.Grow(o.queue, len(txs))
	for i, tx := range txs {
		if isNew(tx) {
			o.pending[tx.ID()], o.queue = struct{}{}, append(o.queue, tx)
			bytes += size(tx)
		} else {
			o.skipped = append(o.skipped, i)
		}
	}
	if o.queueBytes += bytes; len(o.queue) == 0 {
		return o.sealed, nil
	}
	return o.sealed + 1, nil
}

// Skipped returns the indexes of the transactions that the last Add left out as repeats.
func (o *Outbox) Skipped() []int { return o.skipped }

// fits reports whether the new ones of txs fit into so many bytes. It looks up as few as
// it can, since a client that is refused asks again and again.
func fits(txs []chain.Tx, room int, isNew func(chain.Tx) bool) bool {
	rest := 0
	for _, tx := range txs {
		rest += size(tx)
	}
	for i := 0; i < len(txs) && rest > room; i++ {
		if rest -= size(txs[i]); isNew(txs[i]) {
			if room -= size(txs[i]); room < 0 {
				return false
			}
		}
	}
	return true
}

func size(tx chain.Tx) int { return len(tx.Bytes()) + chain.TxOverhead }

// AddApproval queues an approval, or returns ErrFull.
func (o *Outbox) AddApproval(a *chain.Approval) error {
	if len(o.batches)+len(o.approvals) >= MaxOwnBatches {
		return ErrFull
	}
	o.approvals, o.approved = append(o.approvals, a), o.sealed+1
	return nil
}

// LastApproval returns the newest approval that has not been seen in a block, or nil. It
// is on disk once the Seal with the returned serial is.
func (o *Outbox) LastApproval() (*chain.Approval, Serial) {
	all := slices.Clone(o.approvals)
	for _, b := range o.batches {
		if a := b.Approval(); a != nil {
			all = append(all, a)
		}
	}
	if len(all) == 0 {
		return nil, 0
	}
	return slices.MaxFunc(all, byCounter), o.approved
}

func byCounter(a, b *chain.Approval) int { return cmp.Compare(a.Counter, b.Counter) }

// WantBlock has one more batch sealed. If nothing is submitted, that is an empty one,
// once the earlier batches are committed.
func (o *Outbox) WantBlock() {
	o.wantBlock = true
}

// Load is how much an outbox holds.
type Load struct {
	Txs      int // not yet committed
	Bytes    int
	Capacity int
	Batches  int // sealed and not yet committed
	Queued   int // bytes that are not sealed yet
}

// Load returns how much the outbox holds.
func (o *Outbox) Load() Load {
	return Load{len(o.pending), o.bytes + o.queueBytes, o.capacity, len(o.batches), o.queueBytes}
}

// Unfinished returns the sealed batches that hold a pending transaction.
func (o *Outbox) Unfinished() []*chain.Batch {
	return slices.DeleteFunc(slices.Clone(o.batches), func(b *chain.Batch) bool { return !o.unfinished(b) })
}

func (o *Outbox) unfinished(b *chain.Batch) bool { return slices.ContainsFunc(b.TxIDs(), o.Waits) }

// Waits reports whether a transaction was added, and has not been seen in a block.
func (o *Outbox) Waits(id chain.Hash) bool {
	_, ok := o.pending[id]
	return ok
}

// Commit takes note of a block that is on disk.
func (o *Outbox) Commit(block *chain.Block) {
	self := chain.PublicKey(o.signer.SigningPublic())
	for _, b := range block.Batches {
		if len(o.pending) > 0 {
			for _, id := range b.TxIDs() {
				delete(o.pending, id)
			}
		}
		if b.Origin() != self {
			continue
		}
		o.sequence = b.Sequence()
		if i := slices.IndexFunc(o.batches, func(own *chain.Batch) bool { return own.ID() == b.ID() }); i >= 0 {
			o.batches, o.bytes = slices.Delete(o.batches, i, i+1), o.bytes-b.Size()
		} else if o.mode == offering {
			o.mode = displaced
		}
	}
	if o.mode == held {
		o.retire()
	}
}

// TakeObsolete returns the batches that may be deleted from disk, and keeps for later
// those that a vote still needs. The caller must queue the deletion before the next
// Seal, since a later batch may have the same id.
func (o *Outbox) TakeObsolete(needed func(id chain.Hash) bool) (ids []chain.Hash) {
	o.obsolete = slices.DeleteFunc(o.obsolete, func(id chain.Hash) bool {
		if !o.Holds(id) && !needed(id) {
			ids = append(ids, id)
		}
		return o.Holds(id) || !needed(id)
	})
	return ids
}
