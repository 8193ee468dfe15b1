package replica

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/internal/wire"
)

// A peer is what is known of another node. It outlasts the link, so that a peer gains
// nothing by connecting anew.
type peer struct {
	id       wire.Peer
	links    int // the end of an old link may be reported after the start of a new one
	linkedAt time.Time
	tip      *wire.Tip // as it last claimed on this link

	recalling   bool      // its recall waits for this node's disk
	summarising bool      // a summary for it waits for the disk
	recalled    time.Time // when this node last sent it a recall
	source                // how it does as a source of blocks
	unanswered  time.Time // when it last left a request for a batch unanswered

	reported int // batches that it is on record as holding
	session
}

// A session is what is known of a member's batches on its present link.
type session struct {
	reports bool // it tells what it holds, which the first release does not
	greeted bool // it has been told what this node holds
	busy    bool // its uplink is, so that its batches reach some members late

	pushed   uint64    // the number of the last of its own that it sent
	flowed   time.Time // when a needed batch, or part of a large one, last came from it
	midBatch bool
	ack      *wire.Ack // still to be sent
	unacked  int

	pipe
}

type peers struct {
	byID   map[wire.Peer]*peer
	linked []*peer // in the order of linking
	// Of those, the members, and the members that do not report.
	members, nonReporting int
}

func (ps *peers) get(id wire.Peer) *peer {
	p := ps.byID[id]
	if p == nil {
		if ps.byID == nil {
			ps.byID = map[wire.Peer]*peer{}
		}
		p = &peer{id: id}
		ps.byID[id] = p
	}
	return p
}

func (ps *peers) isLinked(id wire.Peer) bool { return ps.byID[id] != nil && ps.byID[id].links > 0 }

// shuffled returns, in random order, the linked peers that keep accepts.
func (ps *peers) shuffled(random *rand.Rand, keep func(wire.Peer) bool) (kept []*peer) {
	for _, p := range ps.linked {
		if keep(p.id) {
			kept = append(kept, p)
		}
	}
	random.Shuffle(len(kept), func(i, j int) { kept[i], kept[j] = kept[j], kept[i] })
	return kept
}

func anyPeer(wire.Peer) bool { return true }

// LinkUp says that messages can go to a peer.
func (r *Replica) LinkUp(id wire.Peer) {
	p := r.peers.get(id)
	if p.links++; p.links == 1 {
		r.peers.linked, p.linkedAt = append(r.peers.linked, p), r.out.now
	}
	r.sendTip(id)
	r.countPeers()
	r.greet(p)
	r.repair.hurry(r.out.now)
	p.recalled, r.guard.nextRecall, r.syncer.changed = time.Time{}, time.Time{}, true
}

// LinkDown undoes one LinkUp.
func (r *Replica) LinkDown(id wire.Peer) {
	p := r.peers.get(id)
	if p.links--; p.links == 0 {
		r.peers.linked = slices.DeleteFunc(r.peers.linked, func(other *peer) bool { return other == p })
		p.tip, p.session, r.syncer.changed = nil, session{}, true
		r.inventory.forget(p)
		r.countPeers()
	}
}

func (r *Replica) countPeers() {
	ps := &r.peers
	ps.members, ps.nonReporting, r.uplink.quorum = 0, 0, r.committee().N-r.committee().F-1
	for _, p := range ps.linked {
		if !r.roster.Has(p.id) {
			p.session = session{}
		} else if ps.members++; !p.reports {
			ps.nonReporting++
		}
	}
}

// greet starts a session with a member afresh, on both sides.
func (r *Replica) greet(p *peer) {
	if r.amongMembers(p.id) {
		r.offerAll(p, true)
		r.uplink.probe(p)
	}
}

// Receive takes a peer's message. The driver has already passed on its bodies and,
// unless it answers a recall, its votes.
func (r *Replica) Receive(from wire.Peer, m *wire.Message) (served wire.Served) {
	if m.Tip != nil {
		r.takeTip(from, *m.Tip)
	}
	switch {
	case !r.amongMembers(from):
		return served
	case m.Recall:
		r.answerRecall(from, &served)
	case m.Recalled && m.Tip != nil:
		r.guard.answer(from, m.Tip.Height, m.Votes)
		return served
	}
	p := r.peers.get(from)
	if m.Holdings != nil && p.links > 0 {
		r.takeHoldings(p, m.Holdings, &served)
	}
	for _, h := range m.Haves {
		r.takeHave(p, h)
	}
	r.answerWant(from, m.Want, &served)
	if m.Summary != nil {
		r.answerSummary(from, m.Summary, &served)
	}
	return served
}

func (r *Replica) tip() *wire.Tip { return &wire.Tip{Height: r.stored, Oldest: r.cfg.History.Oldest()} }

func (r *Replica) sendTip(to wire.Peer) { r.out.send(to, wire.Message{Tip: r.tip()}) }

func (r *Replica) takeTip(from wire.Peer, theirs wire.Tip) {
	r.peers.get(from).tip = &theirs
	if theirs.Height < r.stored {
		r.sendTip(from)
	}
	r.syncer.changed = r.syncer.changed || theirs.Height >= r.height.number || r.syncer.oldest != 0
}
