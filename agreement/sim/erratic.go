package sim

import (
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

// erratic draws one of the other tricks for everything that it does.
type erratic struct {
	w      *world
	tricks []conduct
}

func newErratic(w *world) erratic {
	e := erratic{w: w}
	for _, name := range []Adversary{None, Desert, Equivocate, Flatter, Withhold, Spoil, Ambush, Garbage, Mislead} {
		e.tricks = append(e.tricks, newConduct(w, name))
	}
	return e
}

func (e erratic) next() conduct { return pick(e.w, e.tricks) }

func (e erratic) speak(n *node, v *chain.Verified)       { e.next().speak(n, v) }
func (e erratic) tell(n, to *node, m *wire.Message)      { e.next().tell(n, to, m) }
func (e erratic) stream(s *blockStream)                  { e.next().stream(s) }
func (e erratic) reply(r *reply)                         { e.next().reply(r) }
func (e erratic) begin(n *node)                          { e.next().begin(n) }
func (e erratic) serves(n, to *node) bool                { return e.next().serves(n, to) }
func (e erratic) overhear(from *node, v *chain.Verified) { e.next().overhear(from, v) }
