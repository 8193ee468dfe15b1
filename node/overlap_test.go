package node_test

import (
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// strikeOverlapping takes the power at a sync while three heights open, or then end. It
// reports whether all three had ended before that.
func (w *world) strikeOverlapping(at int, nodes []int) (passed bool) {
	for i := range w.Len() {
		w.await(i, node.Idle, "")
	}
	victim := w.Node(nodes[0])
	tip, f := victim.Height(), newFuse(at, isSync)
	for _, i := range nodes {
		w.machine(i).disk.arm(f)
	}
	blown := func() bool {
		select {
		case <-f.blown:
			return true
		default:
			return false
		}
	}
	w.lose(rules{vote: func(_ int, v *chain.Vote) bool { return v.Step == chain.Converge }})
	for height := tip + 1; height <= tip+chain.MaxOverlap && !blown(); height++ {
		_ = w.offer(nodes[0], w.newTx()) // the power may go first
		w.until("a further height has an INIT", func() bool { return blown() || w.voted(nodes[0], height, chain.Init) })
	}
	w.lose(rules{})
	w.until("the power is lost", func() bool {
		passed = victim.Height() >= tip+chain.MaxOverlap
		return passed || blown()
	})
	w.losePower(0, nodes...)
	w.restart(nodes...)
	return passed
}

func TestPowerLossAtEachSyncWithThreeHeightsOpen(t *testing.T) {
	t.Parallel()
	for name, o := range map[string]outage{
		"one node":  {nodes: []int{1}, stride: 1},
		"all nodes": {nodes: []int{0, 1, 2, 3}, stride: 7},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newImpatientWorld(t, testnet.Options{})
			for at, passed := 1, false; !passed; at += o.stride {
				passed = w.strikeOverlapping(at, o.nodes)
				w.commit(o.nodes[0], 1)
				w.settle()
			}
			for i := range w.Len() {
				if log := w.machine(i).log.String(); strings.Contains(log, "no record") {
					t.Errorf("node%d sent a vote that was not on its disk:\n%s", i, log)
				}
			}
		})
	}
}
