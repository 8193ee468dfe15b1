package sim

import (
	"math"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

// misdate proposes valid blocks with false times, ahead of everyone else's, and backs them
// wherever their ticket allows. Otherwise it votes as a correct node would.
type misdate struct{ aloof }

func (misdate) speak(n *node, v *chain.Verified) {
	n.w.blare(n.offer(n.swap(v, func(body *chain.Body) chain.Header {
		header := n.tip.header(*body)
		header.Time = falseTime(n)
		return header
	})))
}

func falseTime(n *node) int64 {
	w, drift := n.w, time.Duration(clockDrift)
	edge := w.now.Add(drift + w.within(2*maxSkew)).UnixMilli()                        // some nodes take it at once, and others later
	ratchet := max(n.tip.state.ChainTime(), w.now.UnixMilli()) + drift.Milliseconds() // as far again as the block before
	return pick(w, []int64{
		edge, edge, ratchet, ratchet, w.now.Add(year).UnixMilli(), w.now.Add(-year).UnixMilli(), math.MaxInt64, math.MinInt64,
	})
}
