package sim

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// Change names a change of members during a chain run.
type Change string

// The changes. The run goes on until the new set has certified Config.Heights blocks.
const (
	NoChange Change = "none"
	Compete  Change = "compete"  // members are split between adding one and replacing one
	Blackout Change = "blackout" // one is replaced, and every node loses power at the switch
	Grow     Change = "grow"     // so many join that the committees become sampled
)

// Changes lists the changes.
func Changes() []Change { return []Change{NoChange, Compete, Blackout, Grow} }

// maxChangeHeights is how long a change may take to come into force.
const maxChangeHeights = 2000

type succession struct {
	motions  []*chain.Change // the first is the one that all come round to
	doubters []*node         // who approved another
}

func (w *world) planSuccession() {
	switch w.cfg.Change {
	case NoChange:
		return
	case Compete:
		w.motions = []*chain.Change{w.motion(chain.Edit{Add: w.newcomer()}), w.replacement()}
		if w.oneIn(2) {
			slices.Reverse(w.motions)
		}
	case Blackout:
		w.motions = []*chain.Change{w.replacement()}
	case Grow:
		w.motions = []*chain.Change{w.growth()}
	}
	w.goal = maxChangeHeights
	for _, n := range w.root.members {
		if n.absent {
			continue
		}
		motion := pick(w, w.motions)
		w.happen(n, w.between(1, 30), submission{motion})
		if motion != w.motions[0] || n.faulty {
			w.doubters = append(w.doubters, n)
		}
	}
}

func (w *world) newcomer() *chain.Card {
	id := len(w.nodes)
	n := w.addNode(w.signer(id, nil, w.cfg.RealCrypto))
	return new(must(chain.NewCard(w.member(id).Name, n.keys)))
}

func (w *world) motion(edit chain.Edit) *chain.Change { return must(w.root.verifier.NewChange(edit)) }

// replacement swaps a correct member, so that the faulty ones keep their share.
func (w *world) replacement() *chain.Change {
	leaver := slices.IndexFunc(w.root.members, func(n *node) bool { return !n.faulty })
	return w.motion(chain.Edit{Add: w.newcomer(), Remove: w.member(leaver).Name})
}

// growth admits members, with no more faulty among them, until sampling saves a tenth.
func (w *world) growth() *chain.Change {
	set := w.root.verifier.Set()
	change := &chain.Change{Next: chain.Set{Epoch: 1, Policy: set.Policy, Members: slices.Clone(set.Members)}}
	next := &change.Next
	next.Policy.Faulty = sortition.FaultyCount(set.Committee.F)
	for !next.Committee.Sampled() || 10*next.Committee.Lambda > 9*next.Committee.N {
		card := w.newcomer()
		next.Members, change.Cards = append(next.Members, card.Member), append(change.Cards, *card)
		next.Committee = must(w.plan(chain.CKS, len(next.Members), next.Policy))
	}
	return change
}

// followSuccession reacts to the first commit of a block.
func (w *world) followSuccession(l *link) {
	if w.motions == nil {
		return
	}
	if last := len(w.doubters) - 1; last >= 0 && l.block.Epoch == 0 {
		for _, n := range w.doubters[last/2:] {
			w.happen(n, w.between(1, 30), submission{w.motions[0]})
		}
		w.doubters = w.doubters[:last/2]
	}
	if set := l.block.NewSet; set != nil {
		w.log(nil, "block %d ends epoch %d; the next has %d members, and committees of %d", l.height, l.block.Epoch, set.Committee.N, set.Committee.Lambda)
		w.goal = l.height + uint64(w.cfg.Heights)
		w.report.Changes++
		approved := func(c *chain.Change) bool { return slices.Equal(c.Next.Members, set.Members) }
		if set.Epoch != 1 || !slices.ContainsFunc(w.motions, approved) {
			w.fail(Invalid, "block %d brings in a member set that nobody approved", l.height)
		}
		if w.cfg.Change == Blackout {
			w.cuts, w.chances, w.blackout = w.cuts+1, w.rand.IntN(w.genesis.Committee.W), true
		}
	}
	if l.height == maxChangeHeights {
		w.fail(Stall, "the approved change is not in force after %d heights", l.height)
	}
}
