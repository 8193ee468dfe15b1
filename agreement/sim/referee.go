package sim

import (
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// The referee sees all that the nodes do, and tells them nothing.
type referee struct {
	trace      *trace
	failure    *Failure
	unfinished int // correct nodes

	said     map[utterance]chain.Hash
	latest   map[int]uint32 // the round in which each node last spoke
	backing  map[backing]int
	honest   map[utterance]bool // in sampled sets, what was said before any corruption
	unseated map[utterance]bool // bound steps in which a node is known to have drawn no seat
	final    map[uint64]finding // by height
	rounds   map[uint64]int     // by height
	started  uint64             // the last height that a correct node has
	seconds  uint64             // the last in which one has sent SECOND
	report   Report
}

type utterance struct {
	node int
	slot chain.Slot
}

type backing struct {
	slot  chain.Slot
	value chain.Hash
}

// A finding is a value for which a certificate exists, or could be made.
type finding struct {
	value chain.Hash
	how   func() string
}

func newReferee(trace *trace) referee {
	return referee{
		trace: trace, said: map[utterance]chain.Hash{}, latest: map[int]uint32{},
		backing: map[backing]int{}, honest: map[utterance]bool{}, unseated: map[utterance]bool{},
		final: map[uint64]finding{}, rounds: map[uint64]int{},
	}
}

func (w *world) fail(kind Kind, format string, args ...any) {
	if w.failure == nil {
		w.failure = &Failure{Kind: kind, What: fmt.Sprintf(format, args...)}
		w.log(nil, "%s: %s", kind, w.failure.What)
	}
}

// lastRound is the last in which a run may still decide. An adaptive adversary can
// spoil a phase of dp with each member that it corrupts.
func (w *world) lastRound() uint32 {
	if w.cfg.synchronous() {
		return uint32(maxRounds + len(w.nodes))
	}
	return maxRounds
}

func (w *world) hasSpoken(n *node, slot chain.Slot) bool {
	_, spoken := w.said[utterance{n.id, slot}]
	return spoken
}

// witness notes a vote that a node's machine wants sent, and reports whether it is
// the node's first in that slot.
func (w *world) witness(n *node, v *chain.Verified) bool {
	key := utterance{n.id, v.Slot}
	if earlier, spoken := w.said[key]; spoken {
		if earlier != v.Value && !n.faulty && !n.forgot(v.Height) {
			w.fail(Contradiction, "%v sent %s, after %s in that step", n, describe(v), valueText(earlier))
		}
		return false
	}
	w.said[key], w.latest[n.id] = v.Value, v.Round
	if n.faulty {
		return true
	}
	if n.tip.committee().Sampled() {
		w.honest[key] = true
	}
	if w.unseated[key] && (n.host == nil || !n.host.wiped) {
		w.fail(Contradiction, "%v sent %s, though it had drawn no seat in that step before a restart", n, describe(v))
	}
	if n.host != nil {
		n.host.voted = max(n.host.voted, v.Height)
		w.followOverlap(v)
	}
	if v.Height <= w.goal {
		w.report.countVote(v, len(n.tip.members)-1)
	}
	if v.Round > w.lastRound() {
		w.stall(fmt.Sprintf("%v is in round %d, with no decision", n, v.Round))
	}
	if v.Step == chain.Decide || v.Step == chain.Converge && n.host != nil && !v.Value.IsZero() {
		w.checkBacking(n.tip, v)
	}
	w.plot.overhear(n, v)
	return true
}

// followOverlap brings on a client when a height could be followed by the next.
func (w *world) followOverlap(v *chain.Verified) {
	if v.Height > w.started {
		if w.started = v.Height; v.Height > w.newest.height+1 {
			w.report.Overlapped++
		}
	}
	if v.Step == chain.Second && v.Height > w.seconds {
		if w.seconds = v.Height; v.Height < min(w.goal, w.newest.reach()) {
			w.submit(1)
		}
	}
}

func (w *world) noteDerived(b *chain.Block) {
	hash := b.Hash()
	firsts := w.spoken[chain.Slot{Height: b.Height, Step: chain.First}]
	if b.Proposed() && !slices.ContainsFunc(firsts, func(v *chain.Verified) bool { return v.Value == hash }) {
		w.report.Derived++
	}
}

// forgot reports whether the node may have lost its votes of a height that was still open.
func (n *node) forgot(height uint64) bool { return n.host != nil && height <= n.host.forgotten }

// checkBacking counts a value as final once the faulty members could complete a
// certificate for it, whether or not they do, and whoever gets to see it.
func (w *world) checkBacking(tip *prefix, v *chain.Verified) {
	key := backing{v.Slot, v.Value}
	if _, known := w.backing[key]; !known {
		w.backing[key] = seated(tip, v.Slot, v.Value, w.faulty)
	}
	if w.backing[key]++; w.backing[key] >= tip.committee().W {
		w.settle(v.Height, v.Value, func() string {
			return fmt.Sprintf("with the faulty members' votes, %v certifies %s", v.Slot, valueText(v.Value))
		})
	}
}

// seated counts those of nodes who have a seat for a value in a slot of the height after tip.
func seated(tip *prefix, slot chain.Slot, value chain.Hash, nodes []*node) (seats int) {
	for _, n := range nodes {
		if voter := tip.verifier.Voter(n.keys); voter != nil && voter.SeatedFor(slot, value) {
			seats++
		}
	}
	return seats
}

func (w *world) settle(height uint64, value chain.Hash, how func() string) {
	switch earlier, known := w.final[height]; {
	case !known:
		w.final[height] = finding{value, how}
	case earlier.value != value:
		w.fail(Fork, "%s, but %s", earlier.how(), how())
	}
}

func (w *world) checkCommit(n *node, l *prefix) {
	hash := l.hash()
	w.log(n, "commits block %d, %s", l.height, valueText(hash))
	if n.faulty {
		return
	}
	w.noteRounds(l.height, 0)
	w.settle(l.height, hash, func() string { return fmt.Sprintf("%v committed %s at height %d", n, valueText(hash), l.height) })
}

func (w *world) noteRounds(height uint64, rounds int) {
	if height <= w.goal {
		w.rounds[height] = max(w.rounds[height], rounds)
	}
}

// checkBan fails a run in which a correct node would ban another.
func (w *world) checkBan(n, banned *node, reason error) {
	if !n.faulty && !banned.faulty {
		w.fail(Invalid, "%v bans %v: %v", n, banned, reason)
	}
}

func (w *world) checkEvidence(n, accused *node, slot chain.Slot) {
	if n.faulty {
		return
	}
	if w.report.Evidence++; !accused.faulty && !accused.forgot(slot.Height) {
		w.fail(Contradiction, "%v holds two votes of %v in %v", n, accused, slot)
	}
}

func (w *world) named(name string) *node {
	return w.nodes[slices.IndexFunc(w.members, func(m chain.Member) bool { return m.Name == name })]
}

// stall fails the run, and puts into the trace what each node is waiting for.
func (w *world) stall(why string) {
	const shown = 8
	waiting := 0
	for _, n := range w.nodes {
		if n.faulty || n.down || n.done && !w.owing() {
			continue
		}
		if waiting++; waiting > shown {
			continue
		}
		for _, p := range n.awaited() {
			if p.Awaited {
				slot := chain.Slot{Height: n.tip.height + 1, Round: p.Round, Step: p.Step}
				w.log(n, "waits for %v: it has heard %d, and needs %d", slot, len(p.Signers), p.Needed)
			}
		}
	}
	w.fail(Stall, "%d correct nodes have not finished: %s", waiting, why)
}
