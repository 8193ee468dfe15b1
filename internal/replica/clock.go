package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

// clockPoll is the longest that an early proposal goes without a look at the wall clock,
// which may be corrected at any time.
const clockPoll = time.Second

// SetClockOffset tells how far the date and time that the machine shows are ahead of what
// [Replica.SetTime] tells. They go into proposals, and are held against those of others, but no
// timer runs on them. A [time.Now] needs no offset: its date may jump while timers run on.
func (r *Replica) SetClockOffset(offset time.Duration) { r.clockOffset = offset }

func (r *Replica) wallClock() time.Time { return r.out.now.Add(r.clockOffset) }

func (r *Replica) drift() time.Duration { return time.Duration(r.rules().ClockDrift) }

// tooEarly reports whether another member's proposal is ahead of the clock by more than the
// rules allow. The measure is never an earlier block's time, or each could add to the last.
func (r *Replica) tooEarly(h *height, first *chain.Verified) bool {
	own := h.voter != nil && first.Signer == h.voter.Index()
	return r.drift() != 0 && !own && r.aheadBy(first.Header) > r.drift()
}

// awaitClock reports whether a proposal that is still to be judged must wait for the clock,
// and then asks to be woken. To the height that is like content that is slow to come.
//
// One that a QC names never waits: correct members have found it timely. Until the decision,
// no other unjudged proposal can be the leading one.
func (r *Replica) awaitClock(p *proposal) bool {
	if !r.tooEarly(p.height, p.first) {
		return false
	}
	if leading := p.height.machine.Leading(); leading != nil && leading.Value == p.first.Value {
		return false
	}
	return !r.out.due(r.out.now.Add(min(r.aheadBy(p.first.Header)-r.drift(), clockPoll)))
}

// Early is a member whose proposal is ahead of the node's clock by more than the drift.
type Early struct {
	Member int
	By     time.Duration // ahead of the clock; at most some 292 years
}

// earlyMembers lists each such member of a height once, with the nearest proposal first.
func (r *Replica) earlyMembers(h *height) (early []Early) {
	for _, v := range h.machine.Votes() {
		if v.Step == chain.First && r.tooEarly(h, v) && !slices.ContainsFunc(early, func(e Early) bool { return e.Member == v.Signer }) {
			early = append(early, Early{v.Signer, r.aheadBy(v.Header)})
		}
	}
	slices.SortStableFunc(early, func(a, b Early) int { return cmp.Compare(a.By, b.By) })
	return early
}

// aheadBy does not overflow: it stops at the largest duration, or the smallest.
func (r *Replica) aheadBy(h *chain.Header) time.Duration {
	return time.UnixMilli(h.Time).Sub(r.wallClock())
}

// checkClock tells of a clock that the next block shows to be behind by more than the drift.
// Some correct member's clock has been within the drift of that block's header.
func (r *Replica) checkClock(b *chain.Block) {
	if ahead, drift := r.aheadBy(&b.Header), r.drift(); drift != 0 && ahead > 2*drift {
		r.out.ClockBehind = ahead - drift
	}
}
