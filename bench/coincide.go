package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/testnet"
)

func (j job) genesis() chain.GenesisOptions { return chain.GenesisOptions{Overlap: j.Overlap} }

func (j job) startCoincide(ctx context.Context, dir string, l *ledger, links links) (submitFunc, error) {
	cluster, err := j.startCluster(ctx, dir, l, links, j.genesis())
	if err != nil {
		return nil, err
	}
	return submitTo(cluster.Nodes()), nil
}

// startCluster returns once the nodes are linked, and the one to be down has stopped.
func (j job) startCluster(ctx context.Context, dir string, l *ledger, links links, genesis chain.GenesisOptions) (*testnet.Cluster, error) {
	s := j.Scenario
	// Each peer has its own relay to a node, so no announced address may lead anywhere.
	nowhere, err := deadEnd()
	if err != nil {
		return nil, err
	}
	peersErrs := make([]error, s.Nodes)
	cluster, err := testnet.Start(ctx, testnet.Options{
		Nodes: s.Nodes, Genesis: genesis, Dir: filepath.Join(dir, "coincide"),
		Configure: func(i int, cfg *node.Config) {
			cfg.App, cfg.NoIndex = reportingApp(l, i), s.NoIndex
			if s.delayed() {
				cfg.Listen, cfg.Announce = []string{multiaddr(links[i].listen)}, []string{multiaddr(nowhere)}
				cfg.Peers, peersErrs[i] = links.peersOf(i, cfg.Genesis)
			}
		},
	})
	if err = errors.Join(append(peersErrs, err)...); err != nil {
		return nil, err
	}
	for _, n := range cluster.Nodes() {
		if err := awaitLinks(ctx, n); err != nil {
			return nil, err
		}
	}
	if s.OneDown {
		err = cluster.Stop(s.live())
	}
	return cluster, err
}

func awaitLinks(ctx context.Context, n *node.Node) error {
	err := awaitEvery(ctx, startPollInterval, "the nodes to link up", func() bool {
		status := n.Status()
		return status.State == node.Idle && len(status.Unreachable) == 0
	})
	if err != nil {
		return fmt.Errorf("%w: %s", err, n.Status().Reason)
	}
	return nil
}

// foundCoincide writes the homes that startCoincideMember opens.
func (j job) foundCoincide(dir string) error {
	_, err := testnet.Init(dir, j.Scenario.Nodes, testnet.DefaultBasePort, j.genesis())
	return err
}

// startCoincideMember runs one node, and returns once it is linked to all the others.
func (a assignment) startCoincideMember(ctx context.Context, l *ledger, links links) (submitFunc, error) {
	cfg, err := node.LoadHome(filepath.Join(a.Dir, testnet.Name(a.Member)), nil)
	if err != nil {
		return nil, err
	}
	cfg.App, cfg.HTTP = reportingApp(l, a.Member), ""
	cfg.Listen = []string{multiaddr(links[a.Member].listen)}
	if cfg.Peers, err = links.peersOf(a.Member, cfg.Genesis); err != nil {
		return nil, err
	}
	n, err := node.Open(ctx, cfg)
	if err != nil {
		return nil, err
	}
	nodes := make([]*node.Node, len(links))
	nodes[a.Member] = n
	return submitTo(nodes), awaitLinks(ctx, n)
}

// peersOf returns the addresses at which a member reaches all the others.
func (all links) peersOf(member int, genesis *chain.Genesis) (peers []string, _ error) {
	for i, link := range all {
		isMember := func(m chain.Member) bool { return m.Name == testnet.Name(i) }
		id, err := p2p.PeerID(genesis.Members[slices.IndexFunc(genesis.Members, isMember)].IdentityKey)
		if err != nil {
			return nil, err
		}
		if i != member {
			peers = append(peers, fmt.Sprint(multiaddr(link.dialledBy(member)), "/p2p/", id))
		}
	}
	return peers, nil
}

func multiaddr(hostPort string) string { return "/ip4/" + strings.Replace(hostPort, ":", "/tcp/", 1) }

// reportingApp has no state, and only tells the ledger.
func reportingApp(l *ledger, i int) node.ApplyFunc {
	return func(b *chain.Block) error {
		l.commit(i, b.Height, b.Outcome() == chain.Fast, func(yield func([]byte) bool) {
			for _, tx := range b.Txs() {
				if !yield(tx.Bytes()) {
					return
				}
			}
		})
		return nil
	}
}

func submitTo(nodes []*node.Node) submitFunc {
	return func(ctx context.Context, i int, txs [][]byte) error {
		_, err := nodes[i].Submit(ctx, txs...)
		return err
	}
}

type catchUpFigures struct {
	Heights uint64  `json:"heights"`
	Seconds float64 `json:"seconds"` // with the opening of the node, and its dialling
}

// runCatchUp makes small blocks as fast as it can while a node is down, and then times
// that node from its start until it has applied them all.
func (j job) runCatchUp(ctx context.Context, dir string) (figures, error) {
	l, late := newLedger(j.Scenario.Nodes), j.Scenario.live()
	cluster, err := j.startCluster(ctx, dir, l, nil, j.genesis())
	if err != nil {
		return figures{}, err
	}
	making := j
	making.InFlight, making.Groups, making.Profiles = j.Scenario.live(), 1, profiles{}
	f, err := making.underLoad(ctx, generator{l, 0, j.Scenario.live(), submitTo(cluster.Nodes())})
	if err != nil {
		return f, err
	}
	tip, err := testnet.Agreed(ctx, cluster.Nodes()...)
	if err != nil {
		return f, err
	}
	err = j.Profiles.during(func() error {
		began := l.now()
		if err := cluster.Restart(ctx, late); err != nil {
			return err
		}
		err := await(ctx, "the node to catch up", func() bool { return l.reached(late+1, tip.Height) })
		f.CatchUp = catchUpFigures{tip.Height, (l.now() - began).Seconds()}
		return err
	})
	return f, err
}
