package node

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/store"
)

// The engine drives the agreement: it feeds one height's machine, and does what the
// machine returns. Its lock is never held across a disk write, a send that could
// block or a call to the application. Unless a method takes the lock, it needs it.
type engine struct {
	*Node
	self   chain.PublicKey
	limits chain.Limits
	nudge  *time.Timer   // see nudgeLoop
	chores chan struct{} // wakes choreLoop

	staying atomic.Bool  // the node is a member, and its removal is not final
	size    atomic.Int64 // of the member set

	mu        sync.Mutex
	state     *chain.State
	roster    roster
	pool      *mempool.Pool
	height    *height
	last      *chain.Block // the tip, if this run has seen it
	early     agreement.Early
	bodies    map[uint64]map[chain.Hash]chain.Body // by height and root
	guard     guard
	app       appView
	warning   warnings
	announced Role

	adopted       map[peer.ID]*estate
	offering      bool   // the outbox is released, or in line for that
	passedOver    int    // blocks in a row without the node's waiting batches
	servedThrough uint64 // the last height at which it was a member, or the tip at the start
}

// A height is all that the engine forgets when a block is final.
type height struct {
	number   uint64
	machine  *agreement.Height
	voter    *chain.Voter // nil unless the node is a member
	empty    chain.Header
	decision *agreement.Decision

	proposals map[chain.Hash]*proposal
	named     map[chain.Hash]bool // batches that a proposal under consideration lacks; true once asked for
	usable    bool                // a proposal is, so the height starts
	building  bool                // the application has been asked for a payload
	blocked   bool                // on the application or the disk
	impatient bool
	nudging   bool

	heard   bool      // of a vote for this height or a later one
	waiting bool      // as last told to gossip
	began   time.Time // the wait
	moved   time.Time // the last progress
}

func newEngine(n *Node, state *chain.State, saved store.Guard, digests map[uint64]chain.Hash, applied uint64) *engine {
	e := &engine{
		Node: n, self: n.cfg.Keys.SigningPublic(), limits: n.cfg.Genesis.Limits, nudge: time.NewTimer(time.Hour),
		chores: make(chan struct{}, 1), state: state, roster: newRoster(state), pool: mempool.NewPool(n.cfg.Genesis.Limits, state),
		bodies: map[uint64]map[chain.Hash]chain.Body{}, guard: guard{Guard: saved, answers: map[peer.ID]answer{}},
		app: appView{applied: applied, digests: digests}, warning: warnings{},
		adopted: map[peer.ID]*estate{}, servedThrough: state.Tip().Height,
	}
	e.nudge.Stop()
	return e
}

func (e *engine) locked(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
}

func (e *engine) members() int { return e.state.Current().Set().Committee.N }

// enter begins the height after the tip, with the votes stored for it.
func (e *engine) enter(stored []*chain.Verified) {
	vf := e.state.Current()
	h := &height{
		number: e.state.Tip().Height + 1, voter: vf.Voter(e.cfg.Keys), empty: e.state.Header(chain.Body{}),
		proposals: map[chain.Hash]*proposal{}, named: map[chain.Hash]bool{}, heard: len(stored) > 0,
	}
	h.machine = agreement.NewHeight(agreement.Config{Verifier: vf, Voter: h.voter, Height: h.number, Empty: h.empty}, stored)
	e.height = h
	h.machine.Mute(!e.speaking())
	delete(e.bodies, h.number-1)
	e.keepBody(h.number, h.empty.BodyRoot, chain.Body{})
	for _, v := range e.early.Take(h.number) {
		if v.Epoch == vf.Set().Epoch && h.machine.Add(v) == nil {
			h.heard = true
		}
	}
}

// resume takes up work after a start, or after the node's standing has changed.
func (e *engine) resume() {
	e.checkGuard()
	e.height.machine.Mute(!e.speaking())
	e.noteStanding()
	signal(e.chores)
	e.step(true)
}

// step does all that has become possible. With moved, the height has made progress.
func (e *engine) step(moved bool) {
	for e.ctx.Err() == nil {
		h := e.height
		h.blocked = false
		if h.decision == nil {
			e.judge()
			e.advance()
		}
		if h.decision == nil && e.begin() {
			e.advance()
		}
		if h.decision == nil || !e.finish() {
			break
		}
		moved = true
	}
	e.pace(moved)
}

// advance stores, and then sends, what the machine has to say.
func (e *engine) advance() {
	h := e.height
	out := h.machine.Advance(!h.impatient)
	if len(out.Send) > 0 {
		e.speak(out)
	}
	for _, evidence := range out.Evidence {
		e.convict(evidence)
	}
	if out.Foreign {
		e.fallSilent(h.number)
	}
	if out.Holding {
		e.nudgeSoon()
	}
	h.decision = out.Decision
}

func (e *engine) speak(out agreement.Output) {
	h := e.height
	w := store.Write{Height: h.number, Votes: out.Store}
	var ownBody *chain.Body
	for _, v := range out.Send {
		first := h.machine.Proposal(v.Value)
		if first == nil {
			continue
		}
		p := e.proposal(first)
		if e.gather(p) != complete {
			continue // a CONVERGE or DECIDE; the INITs behind it were stored with the content
		}
		if !p.stored {
			w.Bodies, w.Batches, p.stored = append(w.Bodies, *p.body), append(w.Batches, p.batches...), true
		}
		if v.Step == chain.First {
			ownBody = p.body
		}
	}
	lambda := e.state.Current().Set().Committee.Lambda
	e.journal.add(w, func() {
		for _, v := range out.Send {
			var body *chain.Body
			if v.Step == chain.First {
				body = ownBody
			}
			e.gossip.Publish(v, body, lambda)
		}
		e.metrics.votesSent.Add(uint64(len(out.Send)))
	})
}

func (e *engine) convict(evidence chain.Evidence) {
	name := e.state.Current().Set().Members[evidence.Signer].Name
	e.warn(topic("equivocation of "+name), name+" signed two different votes in "+evidence.String())
	e.metrics.equivocations.Add(1)
	e.journal.add(store.Write{Evidence: []chain.Evidence{evidence}}, nil)
}

// pace tells gossip whether the node waits for anything, so that it knows when to repair.
func (e *engine) pace(moved bool) {
	h := e.height
	waiting := h.voter != nil && (h.heard || h.machine.Started() || e.pool.Ready() || e.state.Changing() || e.reclaiming())
	if !moved && waiting == h.waiting {
		return
	}
	if h.moved = time.Now(); !h.waiting {
		h.began = h.moved
	}
	h.waiting = waiting
	e.gossip.Progress(waiting, e.members())
}
