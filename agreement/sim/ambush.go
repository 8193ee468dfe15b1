package sim

import "github.com/coincide-bft/coincide/chain"

// ambush keeps its tickets and coin values secret until a node has sent its SECOND,
// too late to pass them on, and then shows them to half of the nodes. That splits the
// correct nodes whenever a faulty member drew the lowest, without any help from the
// scheduler. In other steps it spoils.
type ambush struct {
	spoil
	secrets map[chain.Slot][]*envelope
}

func (a *ambush) speak(n *node, v *chain.Verified) {
	switch {
	case v.Step == chain.First || v.Step == chain.CoinFirst:
		if e := n.offer(v); e != nil {
			a.secrets[v.Slot] = append(a.secrets[v.Slot], e)
		}
	case v.Named() == nil:
		a.spoil.speak(n, v)
	}
}

func (a *ambush) overhear(from *node, v *chain.Verified) {
	if v.Step != chain.Second && v.Step != chain.CoinSecond || from.id%2 == 0 {
		return
	}
	for _, e := range a.secrets[v.Named().Slot] {
		from.w.rush(e, from)
	}
}
