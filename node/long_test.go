//go:build soak

package node_test

import (
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/testnet"
)

// These take minutes:
//
//	go test -tags soak -run Long -timeout 0 -v ./node

func TestLongPowerLossAtEachWrite(t *testing.T) {
	t.Parallel()
	for name, o := range map[string]outage{
		"one node, fast path":  {nodes: []int{1}},
		"one node, slow path":  {nodes: []int{1}, slow: true},
		"all nodes, fast path": {nodes: []int{0, 1, 2, 3}},
		"all nodes, slow path": {nodes: []int{0, 1, 2, 3}, slow: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o.counts, o.stride, o.unsynced = isWrite, 1, 50
			o.run(newWorldFor(t, time.Hour, testnet.Options{}))
		})
	}
}

// One founder makes blocks fastest. No more are made without the newcomer's votes, once
// it is a member.
func TestLongWayBehind(t *testing.T) {
	t.Parallel()
	w := newWorldFor(t, time.Hour, testnet.Options{Nodes: 1})
	w.commit(0, 5000)
	members := []int{0}
	for _, busy := range []bool{false, true} {
		i, card := w.newcomer()
		id := w.Node(i).Status().PeerID
		w.stop(i)
		w.reconfigure(func(_ int, cfg *node.Config) { cfg.Observers = []string{id} })
		w.restart(members...)
		rest := func() {}
		if busy {
			rest = w.keepBusy(0)
		}
		began := time.Now()
		w.restart(i)
		w.await(i, node.Syncing, "catching up: block")
		w.until("it has caught up", func() bool { return w.Node(i).Height() >= 5000 })
		t.Logf("5,000 blocks took %v", time.Since(began))
		w.change(chain.Edit{Add: card}, members...)
		w.awaitRole(i, node.Member)
		rest()
		w.commit(i, 1)
		w.settle()
		members = append(members, i)
	}
}

func TestLongWithoutAQuorum(t *testing.T) {
	withoutQuorum(newWorldFor(t, time.Hour, testnet.Options{}), 10*time.Minute)
}

// At so few bits a committee fails now and then, about once in a thousand runs.
func TestLongGrowthToASampledSet(t *testing.T) {
	t.Parallel()
	policy, n := sortition.Policy{Faulty: sortition.FaultyCount(0), Security: 16}, 1
	for ; ; n++ {
		c, err := sortition.Plan(n+1, policy)
		if must(t, err); c.Sampled() {
			break
		}
	}
	w := newWorldFor(t, time.Hour, testnet.Options{Nodes: n, Genesis: chain.GenesisOptions{Policy: policy}})
	founders := make([]int, n)
	for i := range founders {
		founders[i] = i
	}
	i, card := w.newcomer()
	w.change(chain.Edit{Add: card}, founders...)
	w.awaitRole(i, node.Member)
	w.commit(i, 5)
	w.settle()
	s := w.Node(i).Status()
	if t.Logf("from %d members to %+v", n, s.Committee); !s.Committee.Sampled() || s.Stats.VotesSent == 0 {
		t.Errorf("the newcomer has sent %d votes", s.Stats.VotesSent)
	}
}
