package main

import (
	"context"
	"errors"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/sortition"
)

// swarmWarmUp is how many heights come before those that count.
const swarmWarmUp = 1

// swarmOptions choose a policy that samples at sizes that fit into one process. Its
// risk suits a few heights, and no real chain.
type swarmOptions struct {
	Faulty   int `json:"faulty"`
	Security int `json:"security"`
	Heights  int `json:"heights"`
}

// swarmFigures are means, for one node and one fast height.
type swarmFigures struct {
	Lambda        int     `json:"lambda"`
	VotesReceived float64 `json:"votes_received"`
	VotesChecked  float64 `json:"votes_checked"`
	BytesReceived float64 `json:"bytes_received"`
	BytesSent     float64 `json:"bytes_sent"`
}

// runSwarm commits one transaction at a time from one origin, and counts the traffic.
func (j job) runSwarm(ctx context.Context, dir string) (figures, error) {
	l := newLedger(j.Scenario.Nodes)
	genesis := j.genesis()
	genesis.Policy = sortition.Policy{Faulty: sortition.FaultyCount(j.Swarm.Faulty), Security: j.Swarm.Security}
	cluster, err := j.startCluster(ctx, dir, l, nil, genesis)
	if err != nil {
		return figures{}, err
	}
	nodes := cluster.Nodes()
	if err := commitOneByOne(ctx, l, nodes, swarmWarmUp); err != nil {
		return figures{}, err
	}
	from := l.tip()
	var fast traffic
	err = j.Profiles.during(func() (err error) {
		fast, err = countFastHeights(ctx, l, nodes, j.Swarm.Heights)
		return err
	})
	if err != nil {
		return figures{}, err
	}
	f, each := l.measure(from, l.tip(), swarm, len(nodes)), float64(len(nodes)*fast.heights)
	f.Swarm = swarmFigures{
		Lambda:        nodes[0].Status().Committee.Lambda,
		VotesReceived: float64(fast.VotesReceived) / each,
		VotesChecked:  float64(fast.VotesChecked) / each,
		BytesReceived: float64(fast.BytesReceived) / each,
		BytesSent:     float64(fast.BytesSent) / each,
	}
	return f, nil
}

// traffic is the sum over all nodes and some heights.
type traffic struct {
	node.Stats
	heights int
}

// countFastHeights leaves out the others, whose number of steps is a matter of chance.
func countFastHeights(ctx context.Context, l *ledger, nodes []*node.Node, txs int) (fast traffic, err error) {
	for range txs {
		height, before := nodes[0].Height()+1, totals(nodes)
		if err := commitOneByOne(ctx, l, nodes, 1); err != nil {
			return fast, err
		}
		b, err := nodes[0].Block(height)
		if err != nil {
			return fast, err
		}
		if after := totals(nodes); b.Outcome() == chain.Fast && nodes[0].Height() == height {
			fast.heights++
			fast.VotesReceived += after.VotesReceived - before.VotesReceived
			fast.VotesChecked += after.VotesChecked - before.VotesChecked
			fast.BytesReceived += after.BytesReceived - before.BytesReceived
			fast.BytesSent += after.BytesSent - before.BytesSent
		}
	}
	if fast.heights == 0 {
		return fast, errors.New("no height took the fast path")
	}
	return fast, nil
}

func commitOneByOne(ctx context.Context, l *ledger, nodes []*node.Node, txs int) error {
	group := l.newGroup(1)
	for range txs {
		l.issue(0, l.now(), group)
		receipt, err := nodes[0].SubmitAndWait(ctx, group[0])
		if err != nil {
			return err
		}
		if err := await(ctx, "every node's commit", func() bool { return l.reached(len(nodes), receipt.Height) }); err != nil {
			return err
		}
	}
	return nil
}

func totals(nodes []*node.Node) (sum node.Stats) {
	for _, n := range nodes {
		s := n.Stats()
		sum.VotesReceived += s.VotesReceived
		sum.VotesChecked += s.VotesChecked
		sum.BytesReceived += s.BytesReceived
		sum.BytesSent += s.BytesSent
	}
	return sum
}
