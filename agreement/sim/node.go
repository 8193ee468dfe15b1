package sim

import (
	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
)

// holdingTicks is the longest that a patient node lets its machine hold a vote back.
const holdingTicks = 12

// A node drives agreement machines as the real one does, on a simulated disk.
type node struct {
	w       *world
	id      int
	keys    chain.CardSigner
	conduct conduct
	input   chain.Hash // of a one-shot run
	patient bool
	faulty  bool
	absent  bool // it never runs
	down    bool
	life    int // how often it has lost power
	done    bool

	disk
	memory
}

// disk is all that outlives a power cut.
type disk struct {
	tip      *link
	stored   []*chain.Verified // of the height after tip
	saved    []*proposal       // that its own votes name
	accepted []*chain.Batch    // its own
	counter  uint64            // of its last approval
	approved *chain.Change     // by its operator, last
}

type machine interface {
	agreement.Machine
	Rounds() int
}

type memory struct {
	machine  machine           // nil once the chain has reached its goal
	height   *agreement.Height // the same machine, in a chain run
	voter    *chain.Voter
	early    agreement.Early
	decision *agreement.Decision
	holding  bool
	muted    bool

	bodies map[chain.Hash]*proposal
	asked  map[chain.Hash]bool
	pool   []*chain.Batch // by sequence number
	source *node          // of the latest vote
}

// boot starts the node from its disk alone.
func (n *node) boot() {
	n.memory = memory{bodies: map[chain.Hash]*proposal{}, asked: map[chain.Hash]bool{}}
	for _, p := range n.saved {
		n.learnProposal(p)
	}
	n.learnBatches(n.accepted)
	n.enter(n.stored)
}

// enter makes the machine for the height after the tip.
func (n *node) enter(stored []*chain.Verified) {
	w, height := n.w, n.tip.height+1
	n.machine, n.height, n.decision = nil, nil, nil
	if n.setDone(height > w.goal); n.done || n.absent {
		return
	}
	n.voter = n.tip.verifier.Voter(n.keys)
	cfg := agreement.Config{Verifier: n.tip.verifier, Voter: n.voter, Height: height, Empty: n.tip.empty}
	if w.cfg.Protocol == Chain {
		n.height = agreement.NewHeight(cfg, stored)
		n.machine = n.height
	} else {
		n.machine = w.oneShot(cfg, n, stored)
	}
	n.machine.Mute(n.muted)
	for _, v := range n.early.Take(height) {
		n.add(v)
	}
	if !w.cfg.synchronous() {
		w.timer(n, w.repairAfter, &overdue{height: height})
	}
}

func (n *node) setDone(done bool) {
	switch {
	case n.faulty || done == n.done:
	case done:
		n.w.unfinished--
	default:
		n.w.unfinished++
	}
	n.done = done
}

// A ballot is a vote on its way. A low FIRST has its body with it.
type ballot struct {
	vote *chain.Verified
	from *node
	body *proposal
}

func (b *ballot) reach(n *node) bool {
	added := n.add(b.vote)
	if added {
		n.source = b.from
	}
	if b.body != nil && n.learnProposal(b.body) {
		return true
	}
	return added
}

// add takes a vote, if the node knows the member set with which to check it.
func (n *node) add(v *chain.Verified) bool {
	current := n.tip.height + 1
	switch {
	case n.machine == nil || v.Height < current:
		return false
	case v.Height == current:
		return v.Epoch == n.tip.empty.Epoch && n.machine.Add(v) == nil
	}
	return v.Epoch == n.tip.state.Next().Set().Epoch && n.early.Add(current, v) == nil
}

// advance runs the machine, and those of later heights, until nothing more fires.
func (n *node) advance(patient bool) {
	n.weigh()
	for !n.down && n.machine != nil && n.w.failure == nil {
		out := n.machine.Advance(patient)
		n.act(&out)
		if n.down {
			return
		}
		moved := n.conclude()
		if !n.weigh() && !moved && !out.Foreign {
			return
		}
	}
}

func (n *node) act(out *agreement.Output) {
	if len(out.Send) > 0 {
		n.write(out)
		n.speak(out.Send)
	}
	for _, e := range out.Evidence {
		n.w.checkEvidence(n, e)
	}
	if out.Holding && !n.holding {
		n.holding = true
		n.w.timer(n, n.w.between(1, holdingTicks), impatience{})
	}
	if out.Decision != nil {
		n.decision = out.Decision
	}
	switch {
	case out.Foreign && n.faulty:
		n.enter(n.machine.Votes()) // it owns up to its forgeries, so as not to fall silent
	case out.Foreign:
		n.w.fail(Contradiction, "%v met a vote of its own that it had not stored", n)
	}
}

// write stores votes, and the proposals that the node's own name. The power may
// fail just before, or just after.
func (n *node) write(out *agreement.Output) {
	if n.w.mayCut(n) {
		return
	}
	n.stored = append(n.stored, out.Store...)
	for _, v := range out.Send {
		n.save(v.Value)
	}
	n.w.mayCut(n)
}

func (n *node) speak(votes []*chain.Verified) {
	for _, v := range votes {
		if n.down {
			return
		}
		if fresh := n.w.witness(n, v); fresh || !n.faulty {
			n.conduct.speak(n, v)
		}
	}
}

// conclude acts on a decision, and reports whether the node moved to a new height.
func (n *node) conclude() bool {
	switch {
	case n.decision == nil:
	case n.height != nil:
		if b := n.decidedBlock(); b != nil {
			return n.commit(b, n)
		}
	case !n.done:
		n.w.checkDecision(n)
		n.setDone(true)
	}
	return false
}

// wake makes a node advance.
type wake struct{}

func (wake) reach(*node) bool { return true }

// impatience ends the wait of a machine that holds a vote back.
type impatience struct{}

func (impatience) reach(n *node) bool {
	n.holding = false
	n.advance(false)
	return false
}
