package sim

import (
	"slices"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/replica"
	"github.com/coincide-bft/coincide/internal/wire"
)

const (
	// maxFullMesh is the largest set in which every member links to every other, as in
	// package p2p. A larger one forms a ring, with links to those 1, 2, 4, … places away.
	maxFullMesh = 32
	// syncSilence is the ticks after which a silent stream of blocks ends, as in package gossip.
	syncSilence = 5000
)

// connect links a node that has started to its neighbours.
func (w *world) connect(n *node) {
	size := len(w.nodes)
	if n.id < maxFullMesh && w.genesis.Committee.N <= maxFullMesh {
		for _, other := range w.nodes[:min(size, maxFullMesh)] {
			w.link(n, other)
		}
	}
	for offset := 1; size > maxFullMesh && offset <= size/2; offset *= 2 {
		w.link(n, w.nodes[(n.id+offset)%size])
		w.link(n, w.nodes[(n.id-offset+size)%size])
	}
}

func (w *world) link(a, b *node) {
	if a == b || a.down || b.down || a.absent || b.absent || slices.Contains(a.host.links, b) {
		return
	}
	for _, ends := range [...][2]*node{{a, b}, {b, a}} {
		h := ends[0].host
		h.links = append(h.links, ends[1])
		h.at().LinkUp(ends[1].peer)
		w.timer(h.node, 1, wake{})
	}
}

func (w *world) disconnect(n *node) {
	for _, other := range n.host.links {
		other.host.links = slices.DeleteFunc(other.host.links, func(linked *node) bool { return linked == n })
		other.host.at().LinkDown(n.peer)
		n.host.at().LinkDown(other.peer)
	}
	n.host.links = nil
}

// transmission returns the ticks until a message has left its sender's uplink, which
// sends one thing after another.
func (w *world) transmission(e *envelope) int {
	if w.cfg.Bandwidth == 0 || e.from.faulty {
		return 0
	}
	const bytesPerTickAndMbit = 1e6 / 8 / 1000
	now := float64(w.queue.now)
	e.from.uplink = max(e.from.uplink, now) + float64(sizeOf(e.event))/(bytesPerTickAndMbit*float64(w.cfg.Bandwidth))
	return int(e.from.uplink - now)
}

// sizeOf returns about how many bytes an event takes on the wire.
func sizeOf(e event) int {
	const frame, vote, hash = 40, 300, len(chain.Hash{})
	switch e := e.(type) {
	case *ballot:
		if e.body != nil {
			return frame + vote + wire.BodyBytes(*e.body)
		}
		return frame + vote
	case *message:
		size := frame + vote*len(e.Votes) + hash*(len(e.Want.Bodies)+len(e.Want.Batches)+2*len(e.Haves))
		for _, body := range e.Bodies {
			size += wire.BodyBytes(body)
		}
		if e.Holdings != nil {
			size += (hash + 4) * (len(e.Holdings.Held) + 1)
		}
		if e.Summary != nil {
			size += (hash+8)*len(e.Summary.Votes) + len(e.Summary.Batches)
		}
		return size
	case *push:
		return frame + e.batch.Size()
	case *blockStream:
		if len(e.blocks) > 0 {
			return frame + vote*len(e.blocks[0].Certificate.Votes)/4 + wire.BlockBytes(e.blocks[0])
		}
	}
	return frame
}

// A blockRequest is a [replica.Fetch] on its way.
type blockRequest struct {
	replica.Fetch
	from *node
	life int // of the asker
}

func (h *host) fetch(f replica.Fetch) {
	w := h.w
	h.fetches[f.ID] = w.queue.now
	w.send(h.node, w.byPeer[f.Peer], &blockRequest{f, h.node, h.life})
	watchSilence(h, h.fetches, f.ID, h.endFetch)
}

// watchSilence ends a stream on which nothing has come for too long. heard has the tick at which
// each open one last brought something.
func watchSilence[ID comparable](h *host, heard map[ID]int, id ID, end func(ID)) {
	w := h.w
	var watch action
	watch = func() {
		switch last, open := heard[id]; {
		case !open:
		case w.queue.now-last >= syncSilence:
			end(id)
		default:
			w.timer(h.node, last+syncSilence-w.queue.now, watch)
		}
	}
	w.timer(h.node, syncSilence, watch)
}

func (h *host) endFetch(id replica.FetchID) {
	delete(h.fetches, id)
	h.at().FetchEnded(id)
}

func (r *blockRequest) reach(n *node) bool {
	s := &blockStream{request: r, from: n}
	for p := n.host.disk.tip.at(r.To); p.height >= r.From && r.From >= n.host.disk.Oldest(); p = p.parent {
		s.blocks = append(s.blocks, p.block)
	}
	slices.Reverse(s.blocks)
	n.conduct.stream(s)
	return false
}

// A blockStream is the rest of an answer to a request. Its blocks come one after another.
type blockStream struct {
	request *blockRequest
	from    *node
	blocks  []*chain.Block
	pause   int  // ticks before each
	slowing bool // the pause triples each time
	trickle bool // bytes come, but never a whole block
}

func (s *blockStream) start() {
	w := s.from.w
	w.post(w.seal(s.from, s), s.request.from, s.pause)
	s.flowing()
}

// flowing tells the asker that bytes come until the sender's uplink has sent all that it was given.
// So a block that takes long on a thin link is not mistaken for silence.
func (s *blockStream) flowing() {
	asker, id := s.request.from, s.request.ID
	if heard, open := asker.host.fetches[id]; open && asker.life == s.request.life {
		asker.host.fetches[id] = max(heard, int(s.from.uplink))
	}
}

func (s *blockStream) reach(n *node) bool {
	w, h, id := n.w, n.host, s.request.ID
	if _, open := h.fetches[id]; !open || n.life != s.request.life {
		return false
	}
	if h.fetches[id] = w.queue.now; s.trickle {
		s.start()
		return false
	}
	if s.slowing {
		s.pause = min(3*s.pause+1, syncSilence-1)
	}
	if len(s.blocks) == 0 {
		h.endFetch(id)
		return true
	}
	b := *s.blocks[0]
	s.blocks = s.blocks[1:]
	if vf := h.at().NeedsBlock(id, &b); vf != nil {
		if err := vf.Block(&b); err != nil {
			w.checkBan(n, s.from, err)
			h.endFetch(id)
			return true
		}
		h.replica.AddBlock(id, &b)
	}
	e := w.seal(s.from, s)
	w.queue.push(s.pause+w.transmission(e), delivery{e, int32(n.id), 0})
	s.flowing()
	return true
}
