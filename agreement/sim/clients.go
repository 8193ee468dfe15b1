package sim

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
)

const (
	// progressBound is the ticks, of a millisecond each, in which a transaction must be
	// committed, and in which every correct node must follow a block.
	progressBound = 300_000
	// bulkyTxBytes is the size of a transaction where links have a bandwidth.
	bulkyTxBytes = 4 << 10
)

// clients submit transactions to correct members, and hold the chain to them.
type clients struct {
	owed     []*transaction // not yet committed, oldest first
	advanced int            // the tick at which the chain last came nearer to the goal
	next     int            // the first tick at which more may come
}

type transaction struct {
	chain.Tx
	since    int
	at       *node // nil while the client looks for a member
	serial   mempool.Serial
	accepted bool
}

// submit has new clients come, while the chain is short of its goal. They come once in a
// tick at most: a chain of one makes a block of each in no time, so they would multiply.
func (w *world) submit(count int) {
	if w.cfg.Protocol != Chain || w.newest.height >= w.goal || w.queue.now < w.next {
		return
	}
	w.next = w.queue.now + 1
	if len(w.nodes) > largeNetwork {
		count = 1 // so that no further height is needed
	}
	for range count {
		w.offer(w.newTransaction(), nil)
	}
	if w.cfg.Bandwidth > 0 && w.oneIn(4) { // more than one member's uplink carries at once
		n := pick(w, w.newest.members)
		for range w.between(20, 120) {
			w.offer(w.newTransaction(), n)
		}
	}
}

func (w *world) newTransaction() *transaction {
	data := binary.BigEndian.AppendUint64(nil, w.rand.Uint64())
	if w.cfg.Bandwidth > 0 {
		data = append(data, make([]byte, w.rand.IntN(bulkyTxBytes-len(data)))...)
	}
	tx := &transaction{Tx: chain.NewTx(data), since: w.queue.now}
	w.owed = append(w.owed, tx)
	return tx
}

// offer brings a transaction to a node, or to any correct member if that is nil.
func (w *world) offer(tx *transaction, n *node) {
	for n == nil || n.faulty {
		n = pick(w, w.newest.members)
	}
	tx.at, tx.accepted = nil, false
	w.happen(n, w.between(1, 4), tx)
}

func (tx *transaction) reach(n *node) bool {
	if n.down || n.faulty {
		n.w.offer(tx, nil)
		return false
	}
	serial, err := n.host.at().Submit([]chain.Tx{tx.Tx})
	if err != nil {
		n.w.offer(tx, nil)
		return false
	}
	tx.at, tx.serial = n, serial
	n.w.log(n, "is given transaction %s", valueText(tx.ID()))
	return true
}

func (w *world) noteAccepted(n *node, through mempool.Serial) {
	for _, tx := range w.owed {
		tx.accepted = tx.accepted || tx.at == n && tx.serial <= through
	}
}

// resubmit has the clients of a node that went down try again, unless it had said
// "accepted" and still has its data.
func (w *world) resubmit(n *node, lostData bool) {
	for _, tx := range w.owed {
		if tx.at == n && (lostData || !tx.accepted) {
			w.offer(tx, nil)
		}
	}
}

func (w *world) settleClients(b *chain.Block) {
	for _, tx := range b.AllTxs() {
		if _, again := w.committed[tx.ID()]; !again {
			w.committed[tx.ID()] = b.Height
		}
	}
	w.owed = slices.DeleteFunc(w.owed, func(tx *transaction) bool { return w.committed[tx.ID()] != 0 })
	if b.Height <= w.goal {
		w.advanced = w.queue.now
	}
}

// owing reports whether the run must go on for a transaction. A scheduler that never
// stops reading can keep every block empty, and is not held to any.
func (w *world) owing() bool { return len(w.owed) > 0 && w.cfg.Scheduler != Relentless }

// checkProgress fails a run that keeps busy, or idle, without getting anywhere.
func (w *world) checkProgress() {
	switch now := w.queue.now; {
	case w.owing() && now-w.owed[0].since > progressBound:
		w.stall(fmt.Sprintf("transaction %s is not committed after %d ticks", valueText(w.owed[0].ID()), progressBound))
	case w.unfinished > 0 && now-w.advanced > progressBound:
		w.stall(fmt.Sprintf("the chain is at block %d, and has not come nearer to its goal for %d ticks", w.newest.height, progressBound))
	}
}
