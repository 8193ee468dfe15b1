package agreement

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// Summary says whose votes a machine holds, so that a peer can send it the rest.
type Summary []Holding

// Holding lists the members whose vote for one value in one step is held.
type Holding struct {
	Round uint32
	Step  chain.Step
	Value chain.Hash
	// Signers is a bitmap without zero bytes at its ends. Member i is the bit
	// 1<<(i%8) of Signers[i/8-Offset].
	Signers []byte
	Offset  int
}

func (h *Holding) add(signer int) {
	at := signer / 8
	switch end := h.Offset + len(h.Signers); {
	case len(h.Signers) == 0:
		h.Offset, h.Signers = at, []byte{0}
	case at < h.Offset:
		h.Offset, h.Signers = at, append(make([]byte, h.Offset-at), h.Signers...)
	case at >= end:
		h.Signers = append(h.Signers, make([]byte, at+1-end)...)
	}
	h.Signers[at-h.Offset] |= 1 << (signer % 8)
}

// signers yields the listed members of a set of n, whatever a peer put in h.
func (h *Holding) signers(n int) iter.Seq[int] {
	return func(yield func(int) bool) {
		if h.Offset < 0 || h.Offset > n/8 {
			return
		}
		for i := range min(8*len(h.Signers), n-8*h.Offset) {
			if h.Signers[i/8]&(1<<(i%8)) != 0 && !yield(8*h.Offset+i) {
				return
			}
		}
	}
}

// Progress describes one step, for people.
type Progress struct {
	Round   uint32
	Step    chain.Step
	Signers []int // in ascending order
	Needed  int   // how many votes the step waits for
	Awaited bool  // the node is waiting on this step
}

// ordered returns the tallies in the order in which a machine meets their steps.
func (c *core) ordered() []*tally {
	return slices.SortedFunc(maps.Values(c.tallies), func(a, b *tally) int {
		return cmp.Or(
			cmp.Compare(stage(a.slot.Step), stage(b.slot.Step)),
			cmp.Compare(a.slot.Round, b.slot.Round),
			cmp.Compare(bitFor(a.isCoin()), bitFor(b.isCoin())),
			cmp.Compare(a.slot.Step, b.slot.Step),
		)
	})
}

// stage places a step before, in or after the rounds.
func stage(step chain.Step) int {
	switch {
	case step == chain.Decide:
		return 2
	case step.HasRounds():
		return 1
	}
	return 0
}

func (t *tally) isCoin() bool { return t.slot.Step.Phase() == chain.PhaseCoin }

// Votes implements [Machine].
func (c *core) Votes() []*chain.Verified {
	var votes []*chain.Verified
	for _, t := range c.ordered() {
		votes = append(votes, t.votes...)
	}
	return votes
}

// Summary implements [Machine]. The votes that do not count yet come last, since a
// transport may cut a long summary short.
func (c *core) Summary() Summary {
	var summaries [2]Summary
	index := map[chain.Hash]int{}
	for _, t := range c.ordered() {
		var held Summary
		var useful []bool
		clear(index)
		for _, v := range t.votes {
			i, ok := index[v.Value]
			if !ok {
				i, index[v.Value] = len(held), len(held)
				held, useful = append(held, Holding{Round: v.Round, Step: v.Step, Value: v.Value}), append(useful, false)
			}
			held[i].add(v.Signer)
			useful[i] = useful[i] || t.useful(v)
		}
		for i, h := range held {
			summaries[bitFor(!useful[i])] = append(summaries[bitFor(!useful[i])], h)
		}
	}
	return append(summaries[0], summaries[1]...)
}

// Lacking implements [Machine]. A peer that holds any two values of an equivocator lacks
// no other, unless the step is bound and that other counts. A bound quorum comes first, and
// together.
func (c *core) Lacking(theirs Summary) []*chain.Verified {
	known := map[*chain.Verified]bool{}
	values := map[*chain.Verified]int{} // how many they hold of the sender of a first vote
	for i := range theirs {
		h := &theirs[i]
		t := c.tallies[placeOf(h.Round, h.Step)]
		if t == nil {
			continue
		}
		for signer := range h.signers(t.committee.N) {
			first, second := t.of(signer)
			if first == nil {
				continue
			}
			if values[first]++; first.Value == h.Value {
				known[first] = true
			} else if second != nil && t.holds(signer, h.Value) {
				votes := t.votesOf(signer)
				known[votes[slices.IndexFunc(votes, func(v *chain.Verified) bool { return v.Value == h.Value })]] = true
			}
		}
	}
	var quorums, lacking, idle []*chain.Verified
	for _, t := range c.ordered() {
		for _, v := range t.votes {
			if known[v] {
				continue
			}
			first, _ := t.of(v.Signer)
			switch full, useful := values[first] >= valuesKept, t.useful(v); {
			case t.bound && t.reached(v.Value):
				quorums = append(quorums, v)
			case full && (!t.bound || !useful):
			case useful:
				lacking = append(lacking, v)
			default:
				idle = append(idle, v)
			}
		}
	}
	return slices.Concat(quorums, lacking, idle)
}

// Progress implements [Machine]. The node awaits the last step in which it has had its
// turn, and a coin of that round that is short of votes.
func (c *core) Progress() []Progress {
	tallies := c.ordered()
	var last *tally
	for _, t := range tallies {
		if t.fired && !t.isCoin() {
			last = t
		}
	}
	var progress []Progress
	for _, t := range tallies {
		current := last == nil || last.slot.Step.HasRounds() && last.slot.Round == t.slot.Round
		awaited := !c.finished && (t == last || t.isCoin() && t.fired && current && !t.heard())
		if awaited || t.senders() > 0 {
			progress = append(progress, Progress{t.slot.Round, t.slot.Step, t.signers(), t.quorum(), awaited})
		}
	}
	return progress
}

func (t *tally) signers() []int {
	signers := make([]int, 0, t.senders())
	for signer := range t.first {
		signers = append(signers, int(signer))
	}
	slices.Sort(signers)
	return signers
}
