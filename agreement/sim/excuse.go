package sim

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// excuse returns the broken assumption that predicts the run's failure, or "" if
// there is none and the protocol is to blame.
func (w *world) excuse() string {
	switch kind := w.failure.Kind; {
	case kind != Fork && kind != Stall && kind != Invalid:
		return ""
	case kind == Fork && w.cfg.Adversary == Usurp && len(w.faulty) >= w.genesis.Committee.W:
		return "a sampled committee was corrupted after it had spoken"
	case kind == Fork && w.cfg.Bounded:
		return "bounded dp stops after its last committee, whether or not the nodes agree"
	case kind == Stall && w.cfg.Scheduler == Relentless && w.empties >= maxEmptyHeights:
		return "the scheduler reads the tickets of proposals"
	case kind == Stall && w.cfg.Scheduler == Relentless && w.genesis.Protocol != chain.CrainStrong && w.spinning():
		return "the scheduler reads the values of the VRF coin"
	}
	return w.failedCommittee()
}

func (w *world) spinning() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(w.latest)), func(round uint32) bool { return round > maxRounds })
}

// failedCommittee looks for a sampled committee that fell outside its bounds, among
// those that spoke or are awaited. Too few correct seats excuse a stall only in
// a height where a node is waiting.
func (w *world) failedCommittee() string {
	awaited := w.awaited()
	awaitedIn := map[uint64]bool{}
	for slot := range awaited {
		awaitedIn[slot.Height] = true
	}
	slots := slices.AppendSeq(slices.Collect(maps.Keys(awaited)), maps.Keys(w.spoken))
	slices.SortFunc(slots, func(a, b chain.Slot) int {
		return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Round, b.Round), cmp.Compare(a.Step, b.Step))
	})
	for _, slot := range slices.Compact(slots) {
		tip := w.newest.at(slot.Height - 1)
		c := tip.committee()
		if !c.Sampled() || tip.height+1 != slot.Height {
			continue
		}
		faulty := seated(tip, slot, w.faulty)
		correct := seated(tip, slot, tip.members) - faulty
		short := correct < c.W && w.failure.Kind == Stall && awaitedIn[slot.Height]
		overfull := w.cfg.Adversary != Silent && (correct+2*faulty >= 2*c.W || faulty > c.B)
		if short || overfull {
			return fmt.Sprintf("the committee of %v has %d correct and %d faulty members, where W is %d and B is %d",
				slot, correct, faulty, c.W, c.B)
		}
	}
	return ""
}

// awaited returns the slots that correct nodes wait on.
func (w *world) awaited() map[chain.Slot]bool {
	slots := map[chain.Slot]bool{}
	for _, n := range w.nodes {
		if n.faulty || n.down || n.done && !w.owing() {
			continue
		}
		for _, p := range n.awaited() {
			if p.Awaited {
				slots[chain.Slot{Height: n.tip.height + 1, Round: p.Round, Step: p.Step}] = true
			}
		}
	}
	return slots
}
