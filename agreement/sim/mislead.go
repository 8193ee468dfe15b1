package sim

import (
	"math"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// mislead votes as a correct member does, or not at all, and lies in all else. It claims
// blocks that it lacks, or none; serves blocks slowly, ever more slowly, a byte at a time,
// forged or never; announces
// batches that it does not send, the receiver's own too; answers recalls that nobody made;
// asks for summaries; and drops its links and makes them again.
type mislead struct {
	aloof
	votes bool
}

func (m mislead) speak(n *node, v *chain.Verified) {
	if m.votes {
		m.aloof.speak(n, v)
	}
}

func (mislead) serves(n, _ *node) bool { return n.w.oneIn(2) }

func (m mislead) tell(n, to *node, message *wire.Message) {
	if message.Tip != nil {
		message.Tip = falseTip(n)
	}
	message.Votes = nil
	honest{}.tell(n, to, message)
}

func falseTip(n *node) *wire.Tip {
	w := n.w
	return &wire.Tip{
		Height: pick(w, []uint64{0, w.newest.height, w.newest.height + 1, w.newest.height + 1000, math.MaxUint64}),
		Oldest: pick(w, []uint64{0, 1, 1, w.newest.height + 1, math.MaxUint64}),
	}
}

// falseHoldings claims a real batch, perhaps under another number, before its holders can.
func falseHoldings(w *world) *wire.Holdings {
	h := &wire.Holdings{Epoch: w.newest.empty.Epoch, Hello: w.oneIn(4), Busy: w.oneIn(2)}
	origin := w.rand.IntN(len(w.newest.members))
	for _, b := range w.newest.members[origin].host.disk.batches {
		h.Held = append(h.Held, wire.Held{Origin: origin, Sequence: b.Sequence() + uint64(w.rand.IntN(3)/2), ID: b.ID()})
		h.Ack = &wire.Ack{ID: b.ID(), At: time.Duration(w.rand.Int64N(int64(time.Hour)))}
	}
	return h
}

func (mislead) stream(s *blockStream) {
	switch w := s.from.w; w.rand.IntN(6) {
	case 0:
		return
	case 3:
		s.pause, s.trickle = syncSilence-700, true
	case 4:
		s.slowing = true
	case 1:
		s.pause = pick(w, []int{100, 240, 900, syncSilence - 700})
	case 2:
		forged := chain.Block{Header: w.newest.empty}
		forged.Height, forged.Epoch = s.request.From, forged.Epoch+uint64(w.rand.IntN(3))
		s.blocks = []*chain.Block{&forged}
	}
	s.start()
}

func (m mislead) begin(n *node) {
	w, tip, pause := n.w, n.tip, n.w.between(5, 30)
	var next action
	next = func() {
		if w.newest == tip {
			m.lie(n, pick(w, w.nodes))
			pause = min(pause+pause/8+1, 200)
			w.happen(n, pause, next)
		}
	}
	w.happen(n, 1, next)
}

func (mislead) lie(n, to *node) {
	w, m := n.w, new(wire.Message)
	switch w.rand.IntN(7) {
	case 0:
		m.Tip = falseTip(n)
	case 5, 6:
		m.Holdings = falseHoldings(w)
	case 1:
		m.Tip, m.Recalled = falseTip(n), true
	case 2:
		origin := pick(w, []*node{to, pick(w, w.nodes)}).keys.SigningPublic()
		m.Haves = []wire.Have{{Origin: origin, Sequence: w.newest.state.Sequence(origin) + uint64(w.between(1, 3)), ID: chain.Hash{byte(w.rand.Uint32())}}}
	case 3:
		m.Summary, m.Recall = &wire.Summary{Height: w.newest.height + 1, Batches: make([]uint64, len(w.newest.members))}, true
	case 4:
		w.disconnect(n)
		w.connect(n)
		return
	}
	w.rush(w.seal(n, &message{n, m}), to)
}
