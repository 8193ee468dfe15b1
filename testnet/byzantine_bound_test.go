package testnet_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/testnet"
)

// byzBound describes a cluster that samples with bound seats, at 20 bits.
func byzBound(t *testing.T, nodes int, faults map[int]testnet.Fault) testnet.Options {
	t.Helper()
	genesis := chain.GenesisOptions{Policy: sortition.Policy{Faulty: sortition.FaultyCount(len(faults)), Security: 20}}
	if c, adaptive, err := genesis.Plan(nodes); err != nil || !adaptive || !c.Sampled() {
		t.Fatalf("the seats of %+v are not bound: %v", c, err)
	}
	return testnet.Options{Nodes: nodes, Genesis: genesis, Faults: faults}
}

// restartMidHeight restarts node i once a height is under way there, and has it commit.
func (b *byzNet) restartMidHeight(i int) {
	b.t.Helper()
	n := b.Node(i)
	before := n.Height()
	if _, err := n.Submit(b.ctx, b.nextTx()); err != nil {
		b.t.Fatal(err)
	}
	b.until("a height has begun", func() bool { return len(n.Status().InFlight) > 0 || n.Height() > before })
	if err := b.Restart(b.ctx, i); err != nil {
		b.t.Fatal(err)
	}
	b.commit(1, b.Node(i))
}

func TestBoundSeatsWithAnEquivocatorAndARestart(t *testing.T) {
	b := byzStart(t, byzBound(t, 20, map[int]testnet.Fault{19: testnet.Equivocate}), nil)
	b.commit(1, b.Node(0))
	b.restartMidHeight(1)
	correct := b.Correct()
	for len(b.accused(correct...)) == 0 {
		b.commit(1, correct...)
	}
	b.agreed(correct...)
	if got := slices.Sorted(maps.Keys(b.accused(correct...))); !slices.Equal(got, []string{"node19"}) {
		t.Errorf("the evidence names %v", got)
	}
	if bans := byzTotal(correct).Penalties; bans > 0 {
		t.Errorf("%d bans", bans)
	}
}
