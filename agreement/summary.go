package agreement

import (
	"iter"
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

// maxGap is the most zero bytes in a row in a bitmap. Past that another holding is smaller.
const maxGap = 64

// appendHoldings lists votes of one step and value.
func appendHoldings(s Summary, votes []*chain.Verified) Summary {
	slices.SortFunc(votes, func(a, b *chain.Verified) int { return a.Signer - b.Signer })
	for i, v := range votes {
		at := v.Signer / 8
		if i == 0 || at-votes[i-1].Signer/8 > maxGap {
			s = append(s, Holding{Round: v.Round, Step: v.Step, Value: v.Value, Offset: at})
		}
		h := &s[len(s)-1]
		h.Signers = append(h.Signers, make([]byte, at+1-h.Offset-len(h.Signers))...)
		h.Signers[at-h.Offset] |= 1 << (v.Signer % 8)
	}
	return s
}

// byValue groups votes, in the order in which their values first come.
func byValue(votes []*chain.Verified) (groups [][]*chain.Verified) {
	index := map[chain.Hash]int{}
	for _, v := range votes {
		i, known := index[v.Value]
		if !known {
			i, index[v.Value], groups = len(groups), len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], v)
	}
	return groups
}

// Summary implements [Machine]. What may be junk comes last, and only a few committees' worth.
func (c *core) Summary() (summary Summary) {
	var last Summary
	for _, t := range c.ordered() {
		votes := t.votes
		if t.bound && !c.cfg.StoresChoices {
			votes = slices.DeleteFunc(slices.Clone(votes), func(v *chain.Verified) bool { return v.Signer == c.self })
		}
		for _, group := range byValue(votes) {
			if slices.ContainsFunc(group, func(v *chain.Verified) bool { return t.worth(v) <= counting }) {
				summary = appendHoldings(summary, group)
			} else {
				last = appendHoldings(last, group)
			}
		}
	}
	return append(summary, last[:min(len(last), 4*c.cfg.Verifier.Set().Committee.Lambda)]...)
}

// common is what a peer's summary has in common with the votes held here.
type common struct {
	known  map[*chain.Verified]bool
	values map[*chain.Verified]int // how many they hold of the sender of a first vote
}

func (c *core) compare(theirs Summary) common {
	o := common{map[*chain.Verified]bool{}, map[*chain.Verified]int{}}
	for i := range theirs {
		h := &theirs[i]
		t := c.tallies[keyOf(h.Round, h.Step)]
		if t == nil {
			continue
		}
		for signer := range h.signers(t.committee.N) {
			if first, _ := t.of(signer); first != nil {
				o.values[first]++
				o.known[t.voteFor(signer, h.Value)] = true
			}
		}
	}
	return o
}

// Lacking implements [Machine]. A peer that holds any two values of an equivocator lacks
// no other, unless the step is bound and that other has a place.
func (c *core) Lacking(theirs Summary) []*chain.Verified {
	o := c.compare(theirs)
	var lacking [idle + 1][]*chain.Verified
	for _, t := range c.ordered() {
		for _, v := range t.votes {
			if o.known[v] {
				continue
			}
			first, _ := t.of(v.Signer)
			worth, held := t.worth(v), o.values[first]
			if held < valuesKept || t.bound && worth <= counting || worth == spare && held == valuesKept && t.nextJustified(v, o.known) {
				lacking[worth] = append(lacking[worth], v)
			}
		}
	}
	// Whatever counts for the peer will count here too, and is sent then.
	lacking[idle] = lacking[idle][:min(len(lacking[idle]), c.cfg.Verifier.Set().Committee.Lambda)]
	return slices.Concat(lacking[:]...)
}
