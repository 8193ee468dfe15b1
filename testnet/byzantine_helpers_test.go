package testnet_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/faulty"
	"github.com/coincide-bft/coincide/internal/hooks"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/testnet"
)

const byzDeadline = 3 * time.Minute

// byzNet is a cluster whose nodes are tapped.
type byzNet struct {
	*testnet.Cluster
	t   testing.TB
	ctx context.Context
	txs atomic.Uint64
}

// byzStart starts a cluster. tricks gives the trick of each node, or nil.
func byzStart(t testing.TB, options testnet.Options, tricks func(i int) faulty.Trick) *byzNet {
	t.Helper()
	return byzStartWithin(t, byzDeadline, options, tricks)
}

func byzStartWithin(t testing.TB, deadline time.Duration, options testnet.Options, tricks func(i int) faulty.Trick) *byzNet {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	t.Cleanup(cancel)
	configs := make([]atomic.Pointer[node.Config], testnet.MaxNodes)
	configure := options.Configure
	options.Configure = func(i int, cfg *node.Config) {
		if configs[i].Store(cfg); configure != nil {
			configure(i, cfg)
		}
	}
	c, err := testnet.Start(hooks.WithEach(ctx, func(i int) hooks.Hooks {
		if tricks == nil || tricks(i) == nil {
			return hooks.Hooks{}
		}
		return hooks.Hooks{Tap: func(s *gossip.Service) gossip.Tap {
			cfg := configs[i].Load()
			return faulty.Tap(cfg.Genesis, cfg.Keys, tricks(i))(s)
		}}
	}), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
	})
	return &byzNet{Cluster: c, t: t, ctx: ctx}
}

// byzOnly gives one node a trick.
func byzOnly(index int, trick faulty.Trick) func(int) faulty.Trick {
	return func(i int) faulty.Trick {
		if i == index {
			return trick
		}
		return nil
	}
}

func (b *byzNet) nextTx() []byte { return fmt.Append(nil, "tx ", b.txs.Add(1)) }

// commit commits so many transactions one after another, at the nodes in turn.
func (b *byzNet) commit(count int, nodes ...*node.Node) {
	b.t.Helper()
	for i := range count {
		n := nodes[i%len(nodes)]
		if _, err := n.SubmitAndWait(b.ctx, b.nextTx()); err != nil {
			b.t.Fatalf("%v: %s", err, n.Status().Reason)
		}
	}
}

// commitAtEach has each node commit so many transactions one after another, all nodes at once.
func (b *byzNet) commitAtEach(count int, nodes ...*node.Node) {
	b.t.Helper()
	errs := make([]error, len(nodes))
	var clients sync.WaitGroup
	for i, n := range nodes {
		clients.Go(func() {
			for left := count; left > 0 && errs[i] == nil; left-- {
				_, errs[i] = n.SubmitAndWait(b.ctx, b.nextTx())
			}
		})
	}
	clients.Wait()
	if err := errors.Join(errs...); err != nil {
		b.t.Fatal(err)
	}
}

// agreed returns the chain that the nodes hold, none of which has failed.
func (b *byzNet) agreed(nodes ...*node.Node) (blocks []*chain.Block) {
	b.t.Helper()
	tip, err := testnet.Agreed(b.ctx, nodes...)
	if err != nil {
		b.t.Fatal(err)
	}
	for height := range tip.Height {
		block, err := nodes[0].Block(height + 1)
		if err != nil {
			b.t.Fatal(err)
		}
		blocks = append(blocks, block)
	}
	if _, err := chain.VerifyHistory(b.Genesis(), nil, blocks); err != nil {
		b.t.Fatal(err)
	}
	return blocks
}

func (b *byzNet) until(what string, holds func() bool) {
	b.t.Helper()
	for !holds() {
		if b.ctx.Err() != nil {
			b.t.Fatal("gave up waiting until " + what)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// linked waits until every running node is linked to every other, and may vote.
func (b *byzNet) linked() {
	b.t.Helper()
	for _, n := range b.Nodes() {
		b.until("all are linked", func() bool {
			s := n.Status()
			return s.Peers >= len(b.Nodes())-1 && s.State != node.Syncing
		})
	}
}

// accused checks the nodes' evidence offline, and returns whom it names.
func (b *byzNet) accused(nodes ...*node.Node) map[string]int {
	b.t.Helper()
	names, client := map[string]int{}, chain.NewClient(b.Genesis())
	for _, n := range nodes {
		evidence, err := n.Evidence()
		if err != nil {
			b.t.Fatal(err)
		}
		for _, e := range evidence {
			member, err := client.VerifyEvidence(e)
			if err != nil {
				b.t.Fatal(err)
			}
			names[member.Name]++
		}
	}
	return names
}

// blameless checks that the nodes hold no evidence, and have banned nobody.
func (b *byzNet) blameless(nodes ...*node.Node) {
	b.t.Helper()
	if names := b.accused(nodes...); len(names) > 0 {
		b.t.Errorf("accused: %v", names)
	}
	if count := byzTotal(nodes).Penalties; count > 0 {
		b.t.Errorf("%d bans", count)
	}
}

func byzTotal(nodes []*node.Node) (total node.Stats) {
	for _, n := range nodes {
		s := n.Stats()
		total.Penalties += s.Penalties
		total.Repairs += s.Repairs
		total.Fast, total.Slow, total.Empty = total.Fast+s.Fast, total.Slow+s.Slow, total.Empty+s.Empty
	}
	return total
}

func byzCarrying(blocks []*chain.Block) (count int) {
	for _, b := range blocks {
		if b.TxCount() > 0 {
			count++
		}
	}
	return count
}

// byzPeer returns the id of node i.
func byzPeer(m *faulty.Member, i int) peer.ID {
	for _, member := range m.Checker.Set().Members {
		if member.Name == testnet.Name(i) {
			id, _ := p2p.PeerID(member.IdentityKey)
			return id
		}
	}
	return ""
}

func byzUnless[T any](lost bool, message *T) *T {
	if lost {
		return nil
	}
	return message
}
