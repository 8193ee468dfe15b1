package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/cli"
	"github.com/coincide-bft/coincide/node"
)

// adapter is what a vandal keeps of a correct node's application. That leaves out the check of transactions.
type adapter interface {
	node.Application
	node.BlockBuilder
	node.Initializer
	cli.Server
	io.Closer
}

// A vandal follows the chain, so that its proposals have the right digest, and spoils their payloads.
type vandal struct {
	adapter
	stage atomic.Int64 // among the spoilers
}

// Each spoiler is given a payload that leaves every transaction out. The others log why they refuse the result.
var spoilers = []struct {
	refusal string
	spoil   func(empty []byte) []byte
}{
	{"", func(empty []byte) []byte { return empty }},
	{"malformed", func([]byte) []byte { return []byte("\xffjunk") }},
	{"ProcessProposal rejects", func(empty []byte) []byte { return append(empty, "\x08junk"...) }},
	{"more than the limit", func(empty []byte) []byte { return append(empty, bytes.Repeat([]byte("\x06a=b"), 1000)...) }},
	{"names the proposer", func([]byte) []byte { return []byte{1, 7} }},
}

func (v *vandal) BuildBlock(ctx context.Context, draft *chain.Block) ([]byte, error) {
	empty, err := v.adapter.BuildBlock(ctx, &chain.Block{Header: draft.Header, ChainTime: draft.ChainTime})
	return spoilers[int(v.stage.Load())%len(spoilers)].spoil(empty), err
}

// hasLeftOut reports whether a vandal's node has had a block with transactions committed.
func hasLeftOut(t *testing.T, n *node.Node) bool {
	for height := n.Height(); height > 0; height-- {
		b, err := n.Block(height)
		if must(t, err); b.Proposed() && b.TxCount() > 0 && n.Members().Members[b.Proposer].Name == n.Status().Name {
			return true
		}
	}
	return false
}

// vandalize runs a vandal in place of a member.
func vandalize(t *testing.T, m *member) (*vandal, *node.Node) {
	cfg, err := node.LoadHome(m.home, nil)
	must(t, err)
	app := abci.Linked(func(context.Context, cli.Env) (types.Application, error) {
		return kvstore.NewInMemoryApplication(), nil
	})
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	app.RunFlags(flags)
	must(t, flags.Parse([]string{"--rpc", m.address(rpcPorts + m.index), brisk}))
	opened, err := app.Open(t.Context(), cli.Env{Genesis: cfg.Genesis, SigningKey: cfg.Keys.SigningPublic(), Dir: m.appDir(), Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	v := &vandal{adapter: opened.(adapter)}
	cfg.App = v
	n, err := node.Open(t.Context(), cfg)
	must(t, err)
	var serving sync.WaitGroup
	serving.Go(func() { _ = v.Serve(t.Context(), n) }) // until the test ends
	t.Cleanup(func() {
		serving.Wait()
		must(t, n.Close())
		must(t, v.Close())
	})
	return v, n
}

func TestAMemberThatCommitsGarbageStopsNobody(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, kvStore, smallBlocks, brisk, "--log-level=debug")
	v, faulty := vandalize(t, n.members[3])
	n.members = n.members[:3]
	n.reach(1)
	const envelope = "\xffABCI\xff\xff\xff\xff" // of the highest attempt, without its 8 random bytes
	var committed []chain.Hash
	for round := 0; v.stage.Load() < int64(len(spoilers)); round++ {
		ids, err := faulty.Submit(t.Context(), fmt.Appendf(nil, "junk %d", round), fmt.Appendf(nil, "%s%d", envelope, round),
			fmt.Appendf(nil, "%s%08d", envelope, round), fmt.Appendf(nil, "%s%08d==", envelope, round),
			fmt.Appendf(nil, "%s%08dlarge=%05000d", envelope, round, round))
		must(t, err)
		committed = append(committed, ids...)
		n.await("a transaction is accepted", n.members[round%3].send)
		n.reach(n.ledger.tally().height + 1)
		if want := spoilers[v.stage.Load()].refusal; want == "" && hasLeftOut(t, faulty) ||
			want != "" && slices.ContainsFunc(n.members, func(m *member) bool { return strings.Contains(m.node.output(), want) }) {
			v.stage.Add(1)
		} else if round > 300 {
			t.Fatalf("nobody has judged the proposal of stage %d", v.stage.Load())
		}
	}
	for _, id := range committed {
		n.await("the garbage is in the chain", func() bool {
			_, err := faulty.Locate(id)
			return err == nil
		})
	}
	n.settle()
	if executed := n.ledger.tally().executed; len(executed) != len(n.accepted) {
		t.Errorf("%d transactions were executed, and %d accepted", len(executed), len(n.accepted))
	}
}
