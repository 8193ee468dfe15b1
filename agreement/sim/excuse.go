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
	case kind == Fork && w.cfg.Static && w.cfg.Adversary.corruptsLate() && len(w.faulty) >= w.genesis.Committee.W:
		return "a committee with static seats was corrupted after it had spoken"
	case kind == Stall && w.cfg.Adversary == Strand && w.stranded():
		return "the lowest proposers were corrupted before anyone else held their content"
	case kind == Fork && w.cfg.Bounded:
		return "bounded dp stops after its last committee, whether or not the nodes agree"
	case kind == Stall && w.cfg.Scheduler == Relentless && w.empties >= maxEmptyHeights:
		return "the scheduler reads the tickets of proposals"
	case kind == Stall && w.cfg.Scheduler == Relentless && w.genesis.Protocol != chain.CrainStrong && w.spinning():
		return "the scheduler reads the values of the VRF coin"
	}
	return w.failedCommittee()
}

// stranded reports whether the members that are still correct have too few FIRSTs for block 1.
func (w *world) stranded() bool {
	first := chain.Slot{Height: 1, Step: chain.First}
	return w.newest == w.root && seated(w.root, first, chain.Hash{}, w.nodes)-len(w.faulty) < w.genesis.Committee.W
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
		correct, most, next := w.seatsIn(tip, slot)
		short := correct < c.W && w.failure.Kind == Stall && awaitedIn[slot.Height]
		overfull := w.cfg.Adversary != Silent && (correct+most+next >= 2*c.W || most > c.B)
		if tip.verifier.Binds(slot.Step) && w.failure.Kind == Stall {
			overfull = false // correct is too high for that, and only a fork comes of it
		}
		if tip.rules.Adaptive && w.failure.Kind != Stall && (slot.Step <= chain.Second || slot.Step.Phase() == chain.PhaseCoin) {
			overfull = false // safety does not rest on these
		}
		if short || overfull {
			return fmt.Sprintf("the committee of %v has %d correct and %d faulty members, where W is %d and B is %d",
				slot, correct, most, c.W, c.B)
		}
	}
	return ""
}

// seatsIn returns a slot's correct seats, and the faulty seats for the two values that have
// most. In a bound step, a correct node that has yet to choose counts as seated if the run
// has stalled, and otherwise not, so that it excuses nothing.
func (w *world) seatsIn(tip *prefix, slot chain.Slot) (correct, most, next int) {
	if !tip.verifier.Binds(slot.Step) {
		// Only static seats may blame a member that was corrupted after it had spoken.
		early := slices.DeleteFunc(slices.Clone(w.faulty), func(n *node) bool { return !w.cfg.Static && w.honest[utterance{n.id, slot}] })
		most = seated(tip, slot, chain.Hash{}, early)
		return seated(tip, slot, chain.Hash{}, tip.members) - most, most, most
	}
	for _, n := range tip.members {
		if w.honest[utterance{n.id, slot}] || w.failure.Kind == Stall && !n.faulty && !n.chose(slot) {
			correct++
		}
	}
	for _, v := range w.spoken[slot] {
		drawing := slices.DeleteFunc(slices.Clone(w.faulty), func(n *node) bool {
			key := utterance{n.id, slot}
			return w.honest[key] && w.said[key] == v.Value
		})
		seats := seated(tip, slot, v.Value, drawing)
		most, next = max(most, seats), max(next, min(most, seats))
	}
	return correct, most, next
}

// chose reports whether the node has stored a choice without a seat in a slot.
func (n *node) chose(slot chain.Slot) bool {
	var stored []*chain.Verified
	if n.host != nil {
		stored = n.host.disk.votes
	} else {
		stored = n.oneShot.stored
	}
	return slices.ContainsFunc(stored, func(v *chain.Verified) bool {
		step, choice := v.Step.Chosen()
		return choice && slot == chain.Slot{Height: v.Height, Round: v.Round, Step: step}
	})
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
