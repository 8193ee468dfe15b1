package sim

import (
	"errors"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

// join carries out the effects of joining from a snapshot.
func (h *host) join(e *replica.Effects) {
	w := h.w
	for _, ask := range e.Ask {
		h.asks[ask.ID] = w.queue.now
		w.send(h.node, w.byPeer[ask.Peer], &inquiry{ask, h.node, h.replica})
		watchSilence(h, h.asks, ask.ID, func(id replica.AskID) { h.endAsk(id, nil) })
	}
	for _, id := range e.Unask {
		delete(h.asks, id)
	}
	if m := e.Download; m != nil {
		h.later(1, func() { h.download(m) })
	}
	if install := e.Install; install != nil {
		h.later(w.lag(), func() { h.install(install) })
	}
}

// later does something after some ticks, unless the replica has been replaced by then.
func (h *host) later(ticks int, do func()) {
	r := h.replica
	h.w.timer(h.node, ticks, action(func() {
		if h.replica == r {
			do()
		}
	}))
}

func (h *host) endAsk(id replica.AskID, lie error) {
	delete(h.asks, id)
	h.at().AskEnded(id, lie)
}

// An inquiry is a [replica.Ask] on its way.
type inquiry struct {
	replica.Ask
	from  *node
	asker *replica.Replica
}

func (q *inquiry) reach(n *node) bool {
	w, d := n.w, &n.host.disk
	r, kept := &reply{inquiry: q, by: n}, d.snapshot(q.Number)
	if kept != nil && q.Kind != wire.ForEpochEnd {
		kept.heldUntil = w.queue.now + snapshotHold
	}
	switch ends := d.tip.state.EpochEnds(); {
	case q.Kind == wire.ForOffer:
		r.Offer = &wire.Offer{Epoch: d.tip.empty.Epoch, Set: d.tip.verifier.Set().Hash()}
		for _, s := range d.snapshots {
			r.Offer.Snapshots = append(r.Offer.Snapshots, wire.ListingOf(s.Manifest))
		}
	case q.Kind == wire.ForEpochEnd && q.Number < uint64(len(ends)):
		r.Block = d.tip.at(ends[q.Number]).block
	case q.Kind == wire.ForBlock && d.Oldest() <= q.Number && q.Number <= d.tip.height:
		r.Block = d.tip.at(q.Number).block
	case q.Kind >= wire.ForManifest && kept != nil:
		r.serve(kept.Manifest)
	}
	n.conduct.reply(r)
	return false
}

// A reply is the rest of the answer to an inquiry. Chunks come one after another.
type reply struct {
	*inquiry
	wire.Answer
	by      *node
	chunks  []chain.Hash
	sent    int
	pause   int  // ticks before each part
	trickle bool // bytes come, but never a whole part
}

func (r *reply) serve(m *snapshot.Manifest) {
	if r.chunks = nil; r.Kind == wire.ForManifest {
		r.Manifest = new(*m)
	}
	for chunk := r.First; chunk < r.First+r.Count; chunk++ {
		r.chunks = append(r.chunks, chunkHash(m, chunk))
	}
}

func (r *reply) start() {
	w := r.by.w
	w.post(w.seal(r.by, r), r.from, r.pause)
}

func (r *reply) reach(n *node) bool {
	h := n.host
	if _, open := h.asks[r.ID]; !open || h.replica != r.asker {
		return false
	}
	h.asks[r.ID] = n.w.queue.now
	switch {
	case r.trickle:
		r.start()
		return false
	case r.sent < len(r.chunks):
		h.takeChunk(r)
	case r.Answer == wire.Answer{}:
		h.endAsk(r.ID, nil)
	case r.Block != nil && r.Verifier.Block(r.Block) != nil:
		h.endAsk(r.ID, r.Verifier.Block(r.Block))
	default:
		h.at().Answered(r.ID, r.Answer)
		h.endAsk(r.ID, nil)
	}
	return true
}

func (h *host) takeChunk(r *reply) {
	chunk, p := r.First+r.sent, h.disk.partial
	if r.chunks[r.sent] != chunkHash(p.Manifest, chunk) {
		h.endAsk(r.ID, errors.New("a chunk does not match its hash"))
		return
	}
	if p.have[chunk] = true; h.w.mayCut(h.node) {
		return
	}
	h.at().AddChunk(r.ID)
	r.sent++
	r.start()
}

func (honest) reply(r *reply) { r.start() }

// reply has all faulty members offer the same false snapshot of the newest block, or false parts
// of the application under a true listing. They hide epochs or make them up, forge blocks, lie in
// manifests and chunks, crawl, trickle and stay silent.
func (aloof) reply(r *reply) {
	w, n := r.by.w, r.by
	forged := func(height uint64) *snapshot.Manifest { return w.manifestOf(w.newest.at(height), n, true) }
	if r.Offer != nil {
		if w.helpful == w.varying() {
			for i, l := range r.Offer.Snapshots {
				r.Offer.Snapshots[i] = wire.ListingOf(forged(l.Block.Height))
			}
		}
		lie := wire.ListingOf(forged(w.newest.height))
		r.Offer.Snapshots = append(r.Offer.Snapshots, lie, lie)
		if w.oneIn(4) {
			r.Offer.Epoch, r.Offer.Set = uint64(w.rand.IntN(4)), w.root.verifier.Set().Hash()
		}
	}
	if r.Kind >= wire.ForManifest && (w.helpful == w.varying() || w.oneIn(4)) {
		r.serve(forged(r.Number))
	}
	switch w.rand.IntN(12) {
	case 0:
		return
	case 1:
		r.pause, r.trickle = syncSilence-700, true
	case 2, 3:
		r.pause = pick(w, []int{100, 240, 900, syncSilence - 700})
	case 4, 5:
		if r.Verifier != nil {
			r.Block = pick(w, []*chain.Block{w.newest.block, {Header: w.newest.empty, NewSet: w.root.verifier.Set()}})
		}
	}
	r.start()
}
