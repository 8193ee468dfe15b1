package sim

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// Adversary names what the faulty members do. Unless it says otherwise there are f
// of them, chosen by the seed, and they see every vote as it is sent.
type Adversary string

// The adversaries.
const (
	None       Adversary = "none"       // every member is correct
	Crash      Adversary = "crash"      // every member is correct, and the power fails at least three times
	Silent     Adversary = "silent"     // send nothing
	Desert     Adversary = "desert"     // help for a while, then only some nodes, then none
	Equivocate Adversary = "equivocate" // send different votes to different nodes
	Flatter    Adversary = "flatter"    // second each node's vote, to that node alone
	Withhold   Adversary = "withhold"   // propose bodies and batches that few or none can get
	Spoil      Adversary = "spoil"      // valid votes aimed at an empty block
	Ambush     Adversary = "ambush"     // show a ticket or coin value to half of the nodes, at the last moment
	Garbage    Adversary = "garbage"    // invalid proposals, and votes from the far future
	Drip       Adversary = "drip"       // chain only: split a batch, and trickle useless ones to look like progress
	Split      Adversary = "split"      // chain only: give each node another version of its batches, or serve few
	Mislead    Adversary = "mislead"    // chain only: lie about blocks and batches, and serve slowly
	Twin       Adversary = "twin"       // chain only: propose ahead, with batches that earlier blocks will rule out
	Misdate    Adversary = "misdate"    // chain only: propose false times, under clock_drift
	Erratic    Adversary = "erratic"    // another of these tricks at every step
	Usurp      Adversary = "usurp"      // corrupt a committee after it has spoken, and have it vote otherwise
	Grind      Adversary = "grind"      // corrupt f members at that moment, and try many values for seats
	Crowd      Adversary = "crowd"      // corrupt each sender in a step, and fill its places with junk ahead of its vote
	Redraw     Adversary = "redraw"     // restart correct nodes that have drawn no seat, so that they may draw again
	Strand     Adversary = "strand"     // chain only: corrupt the lowest proposers before anyone has their content
	Rush       Adversary = "rush"       // dp only: corrupt members after seeing their coin flips
)

// Adversaries lists the adversaries.
func Adversaries() []Adversary {
	return []Adversary{
		None, Crash, Silent, Desert, Equivocate, Flatter, Withhold, Spoil, Ambush, Garbage, Drip, Split, Mislead, Twin, Misdate,
		Erratic, Usurp, Grind, Crowd, Redraw, Strand, Rush,
	}
}

// corruptsLate reports whether the adversary picks its members during the run.
func (a Adversary) corruptsLate() bool { return a == Usurp || a == Grind || a == Crowd || a == Strand }

// A conduct stands between a correct node and the network.
type conduct interface {
	// speak is given each vote that the node would publish.
	speak(n *node, v *chain.Verified)
	// tell is given each message that it would send to one peer.
	tell(n, to *node, m *wire.Message)
	// stream is given each answer that it would give to a request for blocks.
	stream(s *blockStream)
	// reply is given each answer that it would give to a node that joins from a snapshot.
	reply(r *reply)
	// serves reports whether it gives a body or a batch to another, or to all if that is nil.
	serves(n, to *node) bool
	// begin is told of each height of a chain, as soon as the one before is final anywhere.
	begin(n *node)
	// overhear is given each vote of a correct node.
	overhear(from *node, v *chain.Verified)
}

// honest changes nothing.
type honest struct{}

func (honest) speak(n *node, v *chain.Verified) {
	e, err := n.w.publish(n, v)
	if err != nil {
		n.w.fail(Invalid, "%v sent an %v", n, err)
		return
	}
	n.w.broadcast(e)
}

func (honest) tell(n, to *node, m *wire.Message) { n.w.send(n, to, &message{n, m}) }
func (honest) stream(s *blockStream)             { s.start() }
func (honest) serves(_, _ *node) bool            { return true }
func (honest) begin(*node)                       {}
func (honest) overhear(*node, *chain.Verified)   {}

// aloof is what the adversaries embed. It leaks no vote in a repair or a recall, and in
// half of the runs it tells nothing but what it wants and serves.
type aloof struct{ honest }

func (a aloof) tell(n, to *node, m *wire.Message) {
	n.serveForged(n, m.Want) // its replica may be asking for its own forgery
	if m.Votes = nil; len(m.Bodies) > 0 && !n.conduct.serves(n, to) {
		return
	}
	if !n.w.helpful {
		m.Tip, m.Haves, m.Recalled = nil, nil, false
		if m.Holdings != nil {
			m.Holdings.Held, m.Holdings.Ack = nil, nil
		}
	}
	a.honest.tell(n, to, m)
}

func (aloof) stream(s *blockStream) {
	if s.from.w.helpful {
		s.start()
	}
}

func newConduct(w *world, name Adversary) conduct {
	switch name {
	case Desert:
		return &desert{votes: map[*node]int{}}
	case Equivocate:
		return equivocate{}
	case Flatter:
		return &flatter{fickle: w.oneIn(2), said: map[flattery]*envelope{}}
	case Withhold:
		return newWithhold(w)
	case Spoil:
		return spoil{}
	case Ambush:
		return &ambush{secrets: map[chain.Slot][]*envelope{}}
	case Garbage:
		return garbage{}
	case Drip:
		return drip{}
	case Split:
		return &split{versions: w.oneIn(2), given: map[*node]uint64{}}
	case Mislead:
		return mislead{votes: w.oneIn(2)}
	case Twin:
		return twin{listed: map[chain.Hash][]*chain.Batch{}}
	case Misdate:
		return misdate{}
	case Erratic:
		return newErratic(w)
	case Rush:
		return rush{}
	case Usurp, Grind:
		return newUsurp(w, name == Grind)
	case Crowd:
		return newCrowd(w)
	case Redraw:
		return &redraw{left: 2 * len(w.nodes)}
	case Strand:
		return strand{}
	}
	return honest{}
}

func (w *world) corruptMembers() {
	w.plot = newConduct(w, w.cfg.Adversary)
	if slices.Contains([]Adversary{None, Crash, Redraw, Rush}, w.cfg.Adversary) || w.cfg.Adversary.corruptsLate() {
		return
	}
	for _, id := range w.rand.Perm(len(w.nodes))[:w.genesis.Committee.F] {
		w.corrupt(w.nodes[id])
		w.nodes[id].absent = w.cfg.Adversary == Silent
	}
}

func (w *world) corrupt(n *node) {
	w.log(n, "is faulty")
	n.setDone(true)
	n.faulty, n.done, n.conduct, w.faulty = true, false, w.plot, append(w.faulty, n)
}

// binarySlots lists every binary step of a round, of whichever protocol.
func binarySlots(height uint64, round uint32) (slots []chain.Slot) {
	for step := range chain.Step(64) {
		if step.Phase() == chain.PhaseBinary {
			slots = append(slots, chain.Slot{Height: height, Round: round, Step: step})
		}
	}
	return slots
}

// scatter sends a vote to about half of the members: at once, in the usual time, or late.
func (w *world) scatter(e *envelope) {
	if e == nil {
		return
	}
	for _, to := range e.from.tip.members {
		switch draw := w.rand.IntN(6); {
		case to == e.from:
		case draw == 0:
			w.rush(e, to)
		case draw == 1:
			w.post(e, to, 0)
		case draw == 2:
			w.post(e, to, w.rand.IntN(60))
		}
	}
}

// blare sends a vote to all, ahead of everyone else's.
func (w *world) blare(e *envelope) {
	if e == nil {
		return
	}
	for _, to := range e.from.tip.members {
		w.rush(e, to)
	}
}
