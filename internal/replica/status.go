package replica

import (
	"slices"
	"time"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
)

// Status is what the replica is doing, and what keeps it from doing more. A zero time
// means that there is no such wait.
type Status struct {
	Height uint64 // being decided
	Index  int    // the node's place in the set, or -1
	Steps  []agreement.Progress
	Later  []InFlight // the heights after Height that have votes

	Busy    bool      // there is a block to make; any member can send a vote without one
	Waiting bool      // it repairs
	Moved   time.Time // its last step
	Blocked bool      // on the application or the disk
	Halted  bool
	Silent  bool // it has met a vote of its own that it had no record of

	WritingSince time.Time // no write has become durable since
	Call         Call      // that the application has yet to answer
	CallSince    time.Time
	PendingSince time.Time // none of the node's own batches has been committed since
	UplinkBusy   bool

	Applied     uint64
	LostDigest  bool    // the height needs one that was lost with the node's data
	OtherDigest []int   // the members whose proposals hold another than this node's
	Refused     []int   // the members whose payloads the application has refused
	Early       []Early // the members whose proposals are ahead of the node's clock
	Incomplete  int     // proposals that matter, and whose content is lacking

	Guarded         bool // it has yet to catch up with enough nodes
	Witnesses, Need int  // those that it has caught up with, and must; itself included

	SyncTarget uint64    // the tip that it is catching up with, or 0
	Claimed    uint64    // the tip that more than a third of the peers claim
	Behind     time.Time // no block has come since they did, or since the last one
	Pruned     uint64    // if the peers have pruned the next block, the oldest that one has
}

// InFlight is a height that runs before the one before it has ended.
type InFlight struct {
	Height uint64
	Steps  []agreement.Progress
}

// Status returns how the replica stands.
func (r *Replica) Status() Status {
	h := r.height
	s := Status{
		Height: h.number, Index: -1, Steps: h.progress(),
		Busy:    h.waiting && (h.machine.Started() || h.usable || h.blocked || h.decision != nil || r.hasWork()),
		Waiting: h.waiting, Moved: r.repair.moved, Blocked: h.blocked, Halted: r.halted(), Silent: h.number <= r.guard.SilentThrough,
		WritingSince: r.out.writingSince, Call: r.app.called, CallSince: r.app.calledAt, PendingSince: r.own.pendingSince, UplinkBusy: r.uplink.busy(),
		Applied: r.app.applied, LostDigest: h.number <= r.app.lostUpTo, Incomplete: len(r.incomplete(h)),
		Guarded: !r.guard.lifted(), SyncTarget: r.syncer.target, Claimed: r.syncer.claimed(), Behind: r.syncer.behindSince, Pruned: r.syncer.oldest,
	}
	if h.voter != nil {
		s.Index = h.voter.Index()
	}
	for _, later := range r.heights[1:] {
		if steps := later.progress(); len(steps) > 0 {
			s.Later = append(s.Later, InFlight{later.number, steps})
		}
	}
	s.Early = r.earlyMembers(h)
	s.Witnesses, s.Need = r.witnesses()
	digest, known := r.app.digestFor(h.number)
	for _, v := range h.machine.Votes() {
		switch p := h.byHash[v.Value]; {
		case v.Step != chain.First:
		case known && v.Header.Digest != digest && !slices.Contains(s.OtherDigest, v.Signer):
			s.OtherDigest = append(s.OtherDigest, v.Signer)
		case p != nil && p.refused && !slices.Contains(s.Refused, v.Signer):
			s.Refused = append(s.Refused, v.Signer)
		}
	}
	return s
}

// progress leaves out the node's own votes that are not on disk yet.
func (h *height) progress() []agreement.Progress {
	steps := h.machine.Progress()
	for i, step := range steps {
		for _, v := range h.unsent {
			if v.Step == step.Step && v.Round == step.Round {
				steps[i].Signers = slices.DeleteFunc(step.Signers, func(signer int) bool { return signer == v.Signer })
			}
		}
	}
	return steps
}
