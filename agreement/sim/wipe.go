package sim

import (
	"math"

	"github.com/coincide-bft/coincide/internal/wire"
)

// wipeTries is how often a run looks for a node that it may wipe, before it gives up.
const wipeTries = 100

// amnesia is what a host has to do with losing its data.
type amnesia struct {
	backup *disk
	wiped  bool
	voted  uint64 // the last height at which it has
	// forgotten is the last height at which it may contradict itself, and so counts as
	// faulty until every correct node is past it.
	forgotten uint64

	// An operator has one or the other of what keeps a wiped founder from starting anew.
	notesEpochs bool
	knownEpoch  uint64
	contacts    []wire.Peer
}

type wipes struct{ wipesLeft, triesLeft int }

func (w *world) planWipes() {
	if w.wipesLeft, w.triesLeft = w.cfg.Wipes, wipeTries; w.wipesLeft == 0 {
		return
	}
	for _, n := range w.nodes {
		n.host.notesEpochs = w.oneIn(2)
	}
	w.happen(w.nodes[0], w.between(1, 100), wiper{})
}

// A wiper takes a backup of a node, and later wipes or restores it.
type wiper struct{}

func (wiper) reach(first *node) bool {
	w := first.w
	switch n := pick(w, w.nodes); {
	case n.faulty || n.down:
	case n.host.backup == nil:
		n.host.backup = n.host.disk.backUp()
	case w.cfg.Prune && w.newest.height < min(w.goal, firstPruning):
	case w.mayWipe(n.host):
		w.wipe(n.host)
	case w.unfinished == 0:
		if w.triesLeft--; w.triesLeft == 0 {
			w.wipesLeft = 0
		}
	}
	if w.wipesLeft > 0 {
		w.happen(w.nodes[0], w.between(1, 60), wiper{})
	}
	return false
}

// mayWipe keeps within what docs/security.md allows: either the chain has left the node's
// votes behind, or it can count as one of the f faulty members.
func (w *world) mayWipe(h *host) bool {
	if w.newest.committee().N == 1 || h.disk.tip.committee().N == 1 {
		return false // the chain may be nowhere else
	}
	passed, recovering := uint64(math.MaxUint64), 0
	for _, n := range w.nodes {
		if !n.faulty {
			passed = min(passed, n.host.disk.tip.height)
		}
	}
	for _, n := range w.nodes {
		if !n.faulty && n.host.wiped && n.host.recovering(passed) {
			recovering++
		}
	}
	last := max(h.voted, h.tip.height)
	if recovering == 0 && passed >= last {
		return true
	}
	if recovering+len(w.faulty) >= w.genesis.Committee.F {
		return false
	}
	h.forgotten = max(h.forgotten, last)
	return true
}

func (h *host) recovering(passed uint64) bool {
	s := h.replica.Status()
	return h.down || passed < max(h.forgotten, h.app.tip.height) || s.Index >= 0 && s.Guarded || s.Silent || s.LostDigest || s.Applied+1 < s.Height
}

func (w *world) wipe(h *host) {
	w.wipesLeft--
	w.stop(h.node, pick(w, []int{2, 20, longestOutage}))
	if h.disk, h.wiped = w.newDisk(), true; w.oneIn(2) {
		h.disk = *h.backup.backUp()
	}
	if w.oneIn(2) {
		h.app.tip = w.root
	}
	h.contacts = nil
	for _, n := range w.nodes {
		if !h.notesEpochs && n != h.node && !n.absent {
			h.contacts = append(h.contacts, n.peer)
		}
	}
	w.log(h.node, "loses its data, but for %d blocks; its application has %d", h.disk.tip.height, h.app.tip.height)
	w.resubmit(h.node, true)
	w.advanced = w.queue.now
}
