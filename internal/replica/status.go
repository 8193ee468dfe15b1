package replica

import (
	"time"

	"github.com/coincide-bft/coincide/agreement"
)

// Status is what the replica is doing, and what keeps it from doing more.
type Status struct {
	Height uint64 // being decided
	Index  int    // the node's place in the set, or -1
	Steps  []agreement.Progress

	Busy    bool      // there is a block to make; any member can send a vote without one
	Waiting bool      // it repairs
	Moved   time.Time // its last step
	Blocked bool      // on the application or the disk

	Applied    uint64
	LostDigest bool // the height needs one that was lost with the node's data

	Guarded         bool // it has yet to catch up with enough nodes
	Witnesses, Need int  // those that it has caught up with, and must; itself included

	SyncTarget uint64 // the tip that it is catching up with, or 0
	Pruned     uint64 // if the peers have pruned the next block, the oldest that one has
}

// Status returns how the replica stands.
func (r *Replica) Status() Status {
	h := r.height
	s := Status{
		Height: h.number, Index: -1, Steps: h.machine.Progress(),
		Busy:    h.waiting && (h.machine.Started() || h.usable || h.blocked || h.decision != nil || r.hasWork()),
		Waiting: h.waiting, Moved: r.repair.moved, Blocked: h.blocked,
		Applied: r.app.applied, LostDigest: h.number <= r.app.lostUpTo,
		Guarded: !r.guard.lifted(), SyncTarget: r.syncer.target, Pruned: r.syncer.oldest,
	}
	if h.voter != nil {
		s.Index = h.voter.Index()
	}
	s.Witnesses, s.Need = r.witnesses()
	return s
}
