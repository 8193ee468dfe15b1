package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/wire"
)

// A host is to a replica what package node is: it carries out the effects, on a made-up
// disk, network and application. It decides nothing.
type host struct {
	*node
	replica *replica.Replica
	booted  int       // the tick
	wake    time.Time // for which a timer is set

	disk    disk
	queued  []record.Write
	syncing bool
	app     ledgerApp
	links   []*node
	fetches map[replica.FetchID]int // the tick at which each last brought something

	asks      map[replica.AskID]int // likewise
	questions []question

	retired bool // its replica is, and the next has yet to start
	amnesia
	approved *chain.Change // by its operator, last
}

func (h *host) boot() {
	w := h.w
	h.booted, h.wake, h.queued, h.syncing, h.fetches = w.queue.now, time.Time{}, nil, false, map[replica.FetchID]int{}
	clear(h.asks)
	h.retired, h.questions, h.asks = false, nil, map[replica.AskID]int{}
	h.catchUpApp()
	h.standAt(h.disk.tip)
	cfg := replica.Config{
		Signer: h.keys, Self: h.peer, Directory: &w.directory, Patient: h.patient,
		Rand:  rand.New(rand.NewPCG(w.rand.Uint64(), 0)),
		State: h.disk.tip.state.Clone(), Saved: h.disk.recovered(), History: &h.disk, App: h.app.found(w),
		KeepBlocks: h.disk.keep, KnownEpoch: h.knownEpoch, Contacts: h.contacts, Snapshots: h.snapshotSchedule(), Join: h.joinConfig(),
	}
	h.replica = must(replica.New(cfg, w.now))
	for _, other := range h.links {
		h.replica.LinkUp(other.peer)
	}
	if h.faulty {
		h.skipGuard()
	}
}

// at returns the replica, ready for an event.
func (h *host) at() *replica.Replica {
	h.replica.SetTime(h.w.now)
	h.replica.SetClockOffset(h.clock.offset(h.w.queue.now))
	return h.replica
}

func (h *host) awaited() []agreement.Progress { return h.replica.Status().Steps }

// advance goes on while the disk or the application answers at once.
func (h *host) advance() {
	for again := true; again && !h.down && h.w.failure == nil; {
		e := h.at().Advance()
		h.judge(&e)
		h.transmit(&e)
		h.join(&e)
		if !e.Wake.IsZero() && (h.wake.IsZero() || e.Wake.Before(h.wake)) {
			h.wake = e.Wake
			h.w.timer(h.node, int((e.Wake.Sub(h.w.now)+tickTime-1)/tickTime), alarm(e.Wake))
		}
		h.queued = append(h.queued, e.Writes...)
		again = e.Call != nil && h.callApp(*e.Call)
		again = h.sync() || again
		if e.Silenced != 0 && h.faulty {
			h.ownUp()
			again = true
		}
	}
}

type alarm time.Time

func (a alarm) reach(n *node) bool {
	if !n.host.wake.Equal(time.Time(a)) {
		return false // an earlier one took its place
	}
	n.host.wake = time.Time{}
	return true
}

// judge shows the referee what the replica has done.
func (h *host) judge(e *replica.Effects) {
	w := h.w
	for _, b := range e.Stored {
		if b.NewSet != nil && h.notesEpochs {
			h.knownEpoch = max(h.knownEpoch, b.NewSet.Epoch)
		}
	}
	if h.faulty {
		return
	}
	for _, d := range e.Decided {
		w.noteRounds(d.Height, d.Rounds)
	}
	for _, c := range e.Convicted {
		w.checkEvidence(h.node, w.named(c.Name), c.Slot)
	}
	for _, ban := range e.Ban {
		w.checkBan(h.node, w.byPeer[ban.Peer], ban.Reason)
	}
	for _, p := range e.Publish {
		if !h.disk.holds(p.Vote) {
			w.fail(Contradiction, "%v sent %s before it was on its disk", h, describe(p.Vote))
		}
	}
	for i := range e.Send {
		if s := e.Send[i].Summary; s != nil && h.showsDraw(s) {
			w.fail(Contradiction, "%v sent a summary that shows a draw before it was on its disk", h)
		}
	}
	w.noteAccepted(h.node, e.Accepted)
	h.checkFresh(e.Fresh)
	if e.Silenced != 0 && !h.wiped {
		w.fail(Contradiction, "%v met a vote of its own that it had not stored", h)
	}
	if e.Failure != nil {
		w.fail(Invalid, "%v stopped: %v", h, e.Failure)
	}
}

// showsDraw reports whether a summary lists a bound vote of the node's that it has not stored.
func (h *host) showsDraw(s *wire.Summary) bool {
	vf := h.disk.tip.verifier
	self, member := vf.Index(h.keys.SigningPublic())
	if !member || !vf.Binds(chain.Converge) || s.Height <= h.disk.tip.height || h.wiped {
		return false
	}
	return slices.ContainsFunc(s.Votes, func(held agreement.Holding) bool {
		at, slot := self/8-held.Offset, chain.Slot{Height: s.Height, Round: held.Round, Step: held.Step}
		return vf.Binds(held.Step) && at >= 0 && at < len(held.Signers) && held.Signers[at]&(1<<(self%8)) != 0 &&
			!slices.ContainsFunc(h.disk.votes, func(v *chain.Verified) bool { return v.Slot == slot && v.Signer == self })
	})
}

func (h *host) transmit(e *replica.Effects) {
	w, tip := h.w, h.tip
	for _, p := range e.Publish {
		h.standAt(w.newest.ahead(p.Vote.Height))
		h.speak(p.Vote, p.Body)
	}
	h.standAt(tip)
	for i := range e.Send {
		h.conduct.tell(h.node, w.byPeer[e.Send[i].To], &e.Send[i].Message)
	}
	for _, p := range e.Push {
		if to := w.byPeer[p.To]; h.conduct.serves(h.node, to) {
			w.send(h.node, to, &push{h.node, p.Batch})
		}
	}
	for _, f := range e.Fetch {
		h.fetch(f)
	}
	for _, id := range e.Cancel {
		delete(h.fetches, id)
	}
	for _, id := range e.Dial {
		w.link(h.node, w.byPeer[id])
	}
}

func (h *host) hear(b *ballot) bool {
	r := h.at()
	if !r.Roster().Has(b.from.peer) || !r.Roster().Has(h.peer) || r.Surplus(&b.plain) {
		return false
	}
	switch {
	case r.NeedsVote(&b.plain) != nil:
		return h.addVote(b.from, wire.Gossiped, b.vote, b.body)
	case b.body != nil:
		r.AddBody(b.vote.Header.BodyRoot, *b.body)
		return true
	}
	return b.vote.Height > h.tip.height+1
}

func (h *host) addVote(from *node, route wire.Route, v *chain.Verified, body *chain.Body) bool {
	added := h.at().AddVote(from.peer, route, v, body)
	if added && h.faulty {
		h.overheard(v, body)
	}
	return added
}

// A message is a [wire.Message] on its way.
type message struct {
	from *node
	*wire.Message
}

func (m *message) reach(n *node) bool {
	h := n.host
	if roster := h.replica.Roster(); roster.Has(m.from.peer) && roster.Has(n.peer) && !m.Recalled {
		h.takeContent(m)
	}
	if n.faulty {
		n.serveForged(m.from, m.Want)
	}
	h.at().Receive(m.from.peer, m.Message)
	return true
}

func (h *host) takeContent(m *message) {
	gained := 0
	for i := range m.Votes {
		if vf := h.replica.NeedsVote(&m.Votes[i]); vf == nil {
			continue
		} else if v, err := vf.Vote(m.Votes[i]); err != nil {
			h.w.checkBan(h.node, m.from, err)
		} else if h.addVote(m.from, wire.Direct, v, nil) {
			gained++
		}
	}
	if gained > 0 {
		h.w.log(h.node, "gains %d votes from %v by repair", gained, m.from)
	}
	for _, body := range m.Bodies {
		h.replica.AddBody(body.Root(), body)
	}
}

// A push is a batch on its way.
type push struct {
	from  *node
	batch *chain.Batch
}

func (p *push) reach(n *node) bool {
	h, b := n.host, p.batch
	if h.advance(); h.down { // the proposal that names it may have come in this tick
		return false
	}
	if vf := h.at().NeedsBatch(p.from.peer, b); vf == nil || vf.Batch(b) != nil || !h.replica.AddBatch(p.from.peer, b) {
		return true
	}
	if n.faulty && b.Origin() != n.keys.SigningPublic() {
		h.disk.batches = append(h.disk.batches, b) // for ownUp
	}
	return true
}
