package replica

import (
	"time"

	"github.com/coincide-bft/coincide/chain"
)

const (
	// maxDeferral is the longest that a SECOND waits for an INIT.
	maxDeferral = 20 * time.Millisecond
	// deferralPause is for how many heights no SECOND waits, after one has waited in vain.
	deferralPause = 32
)

// deferral lets a SECOND share its sync with an early INIT. Where links are fast, the last
// FIRSTs come within a part of a step, and the INIT would otherwise queue behind that sync.
type deferral struct {
	until  time.Time // zero unless a SECOND waits
	resume uint64    // the first height in which a SECOND may wait again
}

// defersSecond reports whether the write of some votes may wait.
func (r *Replica) defersSecond(h *height, votes []*chain.Verified) bool {
	d, c := &r.deferral, r.committee()
	if len(votes) != 1 || votes[0].Step != chain.Second || !r.cfg.Patient || h.number < d.resume ||
		c.Sampled() || r.peers.members < c.N-1 || r.uplink.busy() || r.farApart() {
		d.until = time.Time{}
		return false
	}
	d.until = r.out.now.Add(r.repair.halfStep(maxDeferral))
	return true
}

// flushSecond writes a deferred SECOND once its time is up.
func (r *Replica) flushSecond() {
	switch d := &r.deferral; {
	case d.until.IsZero():
	case len(r.out.lazy) == 0: // it went with another write
		d.until = time.Time{}
	case r.out.due(d.until):
		d.until, d.resume = time.Time{}, r.height.number+deferralPause
		r.out.flush()
	}
}
