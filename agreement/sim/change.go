package sim

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// Change names a change of members or rules during a chain run.
type Change string

// The changes. The run goes on until the new set has certified Config.Heights blocks.
const (
	NoChange Change = "none"
	Compete  Change = "compete"  // members are split between adding one and replacing one
	Blackout Change = "blackout" // one is replaced, and every node loses power at the switch
	Grow     Change = "grow"     // so many join, in several steps, that the committees become sampled
	Rules    Change = "rules"    // the overlap and the limits change twice, the second time with a member; seats become bound
)

// Changes lists the changes.
func Changes() []Change { return []Change{NoChange, Compete, Blackout, Grow, Rules} }

const (
	// maxChangeHeights is how long the changes may take to come into force.
	maxChangeHeights = 2000
	// maxEmptyHeights is how many empty blocks in a row count as holding a change up.
	maxEmptyHeights = 50
	// newcomersAtOnce is the most that the chain lets one change admit.
	newcomersAtOnce = 16
)

type succession struct {
	motions  []*chain.Change // for the next epoch; the first is the one that all come round to
	later    []*chain.Change // one for each epoch after that
	empties  int             // the latest blocks that are empty
	doubters []*node         // who approved another than the first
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
	case Grow, Rules:
		plan := w.amendments
		if w.cfg.Change == Grow {
			plan = w.growth
		}
		steps := plan()
		w.motions, w.later = steps[:1], steps[1:]
	}
	w.goal = maxChangeHeights
	w.poll()
}

// poll has the operator of each member approve one of the motions.
func (w *world) poll() {
	vf := w.newest.verifier
	if err := vf.Change(w.motions[0]); err != nil {
		w.fail(Invalid, "the chain refuses the change: %v", err)
	}
	w.doubters = nil
	for _, n := range w.newest.members {
		if n.absent {
			continue
		}
		motion := pick(w, w.motions)
		w.happen(n, w.between(1, 30), approval{motion})
		if motion != w.motions[0] || n.faulty {
			w.doubters = append(w.doubters, n)
		}
	}
}

// An approval is an operator's choice on its way to the node.
type approval struct{ change *chain.Change }

func (a approval) reach(n *node) bool {
	w, h := n.w, n.host
	switch epoch := a.change.Next.Epoch - 1; {
	case w.newest.empty.Epoch > epoch || w.newest.state.Pending() != nil:
	case n.down || h.replica.Roster().Set.Epoch != epoch:
		w.happen(n, 20, a)
	// An operator who has come round stays so, even if its first choice was slower to arrive.
	case h.approved != w.motions[0] || a.change == h.approved:
		h.approved = a.change
		must(h.at().Approve(a.change))
		return true
	}
	return false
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

// amendments changes the rules, and then again beside admitting a member. Blocks get
// so small that those in flight may not fit into a proposal.
func (w *world) amendments() (steps []*chain.Change) {
	vf := w.root.verifier
	for step := range 2 {
		rules := vf.Rules()
		rules.Overlap = 1 + (rules.Overlap+w.rand.IntN(2))%chain.MaxOverlap
		rules.Limits.TxBytes, rules.Limits.BlockBatches = 2*rules.Limits.TxBytes, pick(w, []int{2, 8, 512})
		rules.Adaptive, rules.ClockDrift = w.genesis.Protocol == chain.CKS, w.amendDrift()
		edit := chain.Edit{Rules: &rules}
		if step > 0 {
			edit.Add = w.newcomer()
		}
		steps = append(steps, must(vf.NewChange(edit)))
		vf = chain.NewVerifier(w.genesis, &steps[step].Next)
	}
	return steps
}

// growth admits members, with no more faulty among them, until sampling saves a tenth.
func (w *world) growth() (steps []*chain.Change) {
	next := w.genesis.Set
	next.Seed, next.Policy.Faulty = chain.Hash{}, sortition.FaultyCount(next.Committee.F)
	enough := func() bool { return len(steps) > 0 && 10*next.Committee.Lambda <= 9*next.Committee.N }
	for !enough() {
		change := new(chain.Change)
		steps, next.Members = append(steps, change), slices.Clone(next.Members)
		for next.Epoch++; len(change.Cards) == 0 || len(change.Cards) < newcomersAtOnce && !enough(); {
			card := w.newcomer()
			next.Members, change.Cards = append(next.Members, card.Member), append(change.Cards, *card)
			next.Committee = must(w.plan(w.cfg, len(next.Members), next.Policy))
		}
		change.Next = next
	}
	return steps
}

// followSuccession reacts to the first commit of a block.
func (w *world) followSuccession(l *prefix) {
	if w.empties++; l.block.Proposed() {
		w.empties = 0
	}
	switch half := (len(w.doubters) - 1) / 2; {
	case w.motions == nil:
	case l.block.NewSet != nil:
		w.switchSet(l)
	case w.empties >= maxEmptyHeights && w.report.Changes == 0:
		w.fail(Stall, "the change needs proposed blocks, and the last %d are empty", w.empties)
	case l.height == maxChangeHeights && w.goal == l.height:
		w.fail(Stall, "the approved change is not in force after %d heights", l.height)
	case len(w.doubters) > 0:
		for _, n := range w.doubters[half:] {
			w.happen(n, w.between(1, 30), approval{w.motions[0]})
		}
		w.doubters = w.doubters[:half]
	}
}

func (w *world) switchSet(l *prefix) {
	set := l.block.NewSet
	w.log(nil, "block %d ends epoch %d; the next has %d members, and committees of %d", l.height, l.block.Epoch, set.Committee.N, set.Committee.Lambda)
	if l.verifier.Binds(chain.Converge) {
		w.log(nil, "its seats are bound to values")
	}
	approved := func(c *chain.Change) bool {
		return c.Next.Epoch == set.Epoch && slices.Equal(c.Next.Members, set.Members)
	}
	if !slices.ContainsFunc(w.motions, approved) {
		w.fail(Invalid, "block %d brings in a member set that nobody approved", l.height)
	}
	if len(w.later) > 0 {
		w.motions, w.later = w.later[:1], w.later[1:]
		w.poll()
		return
	}
	w.goal, w.doubters = l.height+uint64(w.cfg.Heights), nil
	w.report.Changes++
	if w.cfg.Change == Blackout {
		w.cuts, w.chances, w.blackout = w.cuts+1, w.rand.IntN(w.genesis.Committee.W), true
	}
}
