package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// maxTicks ends a run in which messages never stop and nothing is decided.
	maxTicks = 5_000_000
	// Above this many nodes a run saves time: each node advances once a tick, and
	// just one certificate a block is checked.
	largeNetwork = 1000
	// tickTime is how long a tick is to a replica.
	tickTime = time.Millisecond
)

// A world is one run: the nodes, the network between them, and the referee.
type world struct {
	*bench
	referee
	cfg     *Config
	rand    *rand.Rand
	genesis *chain.Genesis
	nodes   []*node
	byKey   map[chain.PublicKey]*node
	byPeer  map[wire.Peer]*node
	faulty  []*node

	now       time.Time
	directory replica.Directory

	scheduler scheduler
	reader    reader  // the scheduler, if it reads messages
	plot      conduct // what the faulty members do
	helpful   bool    // they also do a correct node's part in repair and block sync
	eager     bool    // nodes advance after every message, not once a tick
	spoken    map[chain.Slot][]*chain.Verified

	ledger
	clients
	wipes
	outages
	repairs
	succession
}

func newWorld(b *bench, cfg *Config, trace *trace) *world {
	b.queue.reset()
	w := &world{
		bench: b, cfg: cfg, rand: rand.New(rand.NewPCG(stream("run", cfg.Seed).Uint64(), cfg.Seed)),
		now: timeOf(0), byPeer: map[wire.Peer]*node{}, directory: replica.Directory{PeerOf: peerOf, MaxFullMesh: maxFullMesh},
		byKey: map[chain.PublicKey]*node{}, spoken: map[chain.Slot][]*chain.Verified{},
	}
	w.referee = newReferee(trace)
	w.helpful = w.oneIn(2)
	w.eager = w.oneIn(2) && cfg.Nodes <= largeNetwork
	var signers []chain.CardSigner
	w.genesis, signers = b.genesis(cfg)
	for _, keys := range signers {
		w.addNode(keys)
	}
	w.openLedger()
	w.corruptMembers()
	w.planSuccession()
	w.planClocks()
	w.drawInputs()
	w.scheduler = schedulers[cfg.Scheduler](w)
	w.reader, _ = w.scheduler.(reader)
	w.planOutages()
	w.planRepairs()
	return w
}

func timeOf(tick int) time.Time { return time.Unix(1e9, 0).Add(time.Duration(tick) * tickTime) }

func peerOf(identity chain.PublicKey) wire.Peer { return wire.Peer(identity[:]) }

func (w *world) addNode(keys chain.CardSigner) *node {
	n := &node{w: w, id: len(w.nodes), keys: keys, conduct: honest{}}
	n.patient = w.cfg.Patience == Patient || w.cfg.Patience == MixedPatience && w.oneIn(2)
	w.nodes, w.byKey[keys.SigningPublic()] = append(w.nodes, n), n
	n.peer = peerOf(w.member(n.id).IdentityKey)
	w.byPeer[n.peer] = n
	w.unfinished++
	return n
}

func (w *world) oneIn(n int) bool { return w.rand.IntN(n) == 0 }

func (w *world) between(low, high int) int { return low + w.rand.IntN(high-low+1) }

func pick[T any](w *world, from []T) T { return from[w.rand.IntN(len(from))] }

// run goes on until every correct node has finished, or something has failed.
func (w *world) run(ctx context.Context, progress func(part float64)) {
	w.bootAll()
	w.planWipes()
	w.beginHeight(3)
	for ticks := 0; (w.unfinished > 0 || w.owing() || w.wipesLeft > 0) && w.failure == nil; ticks++ {
		switch {
		case w.cfg.Protocol == Chain: // a replica always has a timer
			w.tick()
			w.checkProgress()
		case w.queue.now > maxTicks:
			w.stall(fmt.Sprintf("the nodes still exchange messages after %d ticks", maxTicks))
		case w.queue.waiting > 0:
			w.tick()
		case !w.sweep():
			w.stall("no message is in flight, and no correct node holds what another lacks")
		}
		if ticks%256 == 0 || len(w.nodes) > largeNetwork {
			if ctx.Err() != nil {
				return
			}
			progress(w.part())
		}
	}
}

func (w *world) bootAll() {
	for _, n := range w.nodes {
		if n.standAt(w.root); w.cfg.Protocol == Chain {
			n.host = &host{node: n, disk: w.newDisk(), app: ledgerApp{w.root}}
			// Otherwise each would dial most of the others before the run could begin.
			n.host.disk.guard.Recovering = w.genesis.Committee.N <= maxFullMesh || w.genesis.Committee.Sampled()
			n.process = n.host
		} else {
			n.oneShot = &oneShot{node: n}
			n.process = n.oneShot
		}
		if !n.absent {
			n.boot()
		}
	}
	for _, n := range w.nodes {
		if n.host != nil {
			w.connect(n)
		}
		if !n.absent && !w.cfg.synchronous() {
			w.timer(n, w.between(1, 4), wake{})
		}
	}
}

// part guesses how much of the run is over, from the votes that a fast path takes.
func (w *world) part() float64 {
	c := w.genesis.Committee
	return min(float64(w.learnt)/float64(4*c.Lambda*c.N*w.cfg.Heights), 0.99)
}

func (w *world) tick() {
	due := w.queue.next(len(w.nodes))
	w.now = timeOf(w.queue.now)
	news := false
	for i, d := range due {
		n := w.nodes[d.to]
		if w.deliver(d, n) {
			news = true
			if !n.faulty {
				w.learnt++
			}
		}
		if news && (w.eager || i+1 == len(due) || due[i+1].to != d.to) {
			n.advance()
			news = false
		}
		if w.failure != nil {
			return
		}
	}
}

func (w *world) deliver(d delivery, n *node) bool {
	switch {
	case d.later > 0:
		w.queue.push(int(d.later), delivery{d.envelope, d.to, 0})
		return false
	case d.from == nil:
	case n.down:
		return false
	case d.from.life != d.life && (d.from == n || w.oneIn(2)):
		return false // the sender lost power, perhaps before this left it
	case n.host != nil && n.life > 0 && d.sent < n.host.booted && !isBallot(d.event):
		return false // it was on a connection that has ended; gossip finds other ways
	case w.reader != nil && w.reader.holds(d.envelope, n):
		w.queue.push(holdTicks, d)
		return false
	}
	return d.reach(n)
}

func isBallot(e event) bool {
	_, is := e.(*ballot)
	return is
}

func (w *world) seal(from *node, e event) *envelope {
	return &envelope{e, from, from.life, w.queue.now}
}

// post sends an envelope, later by some ticks than the scheduler would have it.
func (w *world) post(e *envelope, to *node, later int) {
	if to != e.from && !to.absent {
		w.queue.push(w.transmission(e)+w.scheduler.delay(e, to)+later, delivery{e, int32(to.id), 0})
	}
}

// rush delivers in the next tick, as an adversary with a fast link can.
func (w *world) rush(e *envelope, to *node) {
	if to != e.from && !to.absent {
		w.queue.push(1, delivery{e, int32(to.id), 0})
	}
}

func (w *world) send(from, to *node, e event) { w.post(w.seal(from, e), to, 0) }

func (w *world) broadcast(e *envelope) {
	for _, to := range e.from.tip.members {
		w.post(e, to, 0)
	}
}

// timer wakes a node later, unless it loses power first.
func (w *world) timer(n *node, delay int, e event) {
	w.queue.push(delay, delivery{w.seal(n, e), int32(n.id), 0})
}

// happen brings a node an event from outside the network, even while it is down.
func (w *world) happen(n *node, delay int, e event) {
	w.queue.push(delay, delivery{&envelope{event: e}, int32(n.id), 0})
}

// publish passes a vote through the verifier, once for all its recipients.
func (w *world) publish(from *node, v *chain.Verified) (*envelope, error) {
	return w.publishAt(from.tip, from, v)
}

func (w *world) publishAt(tip *prefix, from *node, v *chain.Verified) (*envelope, error) {
	checked, err := tip.verifier.Vote(v.Vote())
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(w.spoken[v.Slot], func(u *chain.Verified) bool { return u.Value == v.Value }) {
		w.spoken[v.Slot] = append(w.spoken[v.Slot], checked)
	}
	if w.trace != nil {
		w.log(from, "sends %s", describe(v))
	}
	b := &ballot{vote: checked, plain: v.Vote(), from: from}
	if v.Step == chain.First && from.conduct.serves(from, nil) {
		b.body = from.bodies[v.Header.BodyRoot]
	}
	return w.seal(from, b), nil
}
