package sim

import (
	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// A node is one machine of the simulated network, correct or faulty.
type node struct {
	w       *world
	id      int
	peer    wire.Peer
	keys    chain.CardSigner
	conduct conduct
	input   chain.Hash // of a one-shot run
	patient bool
	faulty  bool
	absent  bool // it never runs
	down    bool
	life    int // how often it has lost power
	done    bool
	clock   clock
	uplink  float64 // the tick until which it is busy

	tip   *prefix      // before the height that it is at
	voter *chain.Voter // at that height; nil unless it is a member

	process
	host    *host    // the process, in a chain run
	oneShot *oneShot // otherwise
	forgeries
}

// A process is what runs on a node.
type process interface {
	// boot starts from the disk alone.
	boot()
	// hear takes a gossiped vote, and reports whether there is anything new to act on.
	hear(b *ballot) bool
	advance()
	// awaited returns the steps that it waits on.
	awaited() []agreement.Progress
}

func (n *node) standAt(tip *prefix) {
	if n.tip == nil || n.tip.verifier != tip.verifier {
		n.voter = tip.verifier.Voter(n.keys)
	}
	n.tip = tip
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

// speak shows one of the node's votes to the referee, and hands it to its conduct.
func (n *node) speak(v *chain.Verified, body *chain.Body) {
	if fresh := n.w.witness(n, v); fresh || !n.faulty {
		if body != nil {
			n.keepBody(v.Header.BodyRoot, body)
		}
		n.conduct.speak(n, v)
	}
}

// A ballot is a gossiped vote on its way.
type ballot struct {
	vote  *chain.Verified
	plain chain.Vote
	from  *node
	body  *chain.Body
}

func (b *ballot) reach(n *node) bool { return n.hear(b) }

// wake makes a node advance.
type wake struct{}

func (wake) reach(*node) bool { return true }

// An action is an event that is simply run.
type action func()

func (a action) reach(*node) bool {
	a()
	return true
}
