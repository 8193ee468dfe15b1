package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestImportsOnlyChain(t *testing.T) {
	list := func(args ...string) []string {
		args = append([]string{"list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}"}, args...)
		return strings.Fields(string(must(exec.Command("go", args...).Output())))
	}
	allowed := list("../../chain")
	for _, path := range list(".") {
		if strings.Contains(path, "libp2p") || !slices.Contains(allowed, path) && !strings.HasSuffix(path, "/lightclient") {
			t.Errorf("it depends on %s", path)
		}
	}
}

// shrunk returns a cluster that began with five members and has removed two.
func shrunk(ctx context.Context, t *testing.T) *testnet.Cluster {
	cluster := must(testnet.Start(ctx, testnet.Options{
		Nodes:     5,
		Configure: func(_ int, cfg *node.Config) { cfg.HTTP = "127.0.0.1:0" },
	}))
	t.Cleanup(func() { _ = cluster.Close() })
	for _, last := range []int{4, 3} {
		from := cluster.Node(0).Height() + 1
		for i := range 4 {
			if must(cluster.Node(i).Approve(ctx, chain.Edit{Remove: testnet.Name(last)})).Needed == 0 {
				break
			}
		}
		for b, err := range cluster.Node(0).Blocks(ctx, from) {
			if must(b, err).Epoch == uint64(5-last) {
				break
			}
		}
		must(testnet.Agreed(ctx, cluster.Nodes()[:last]...))
	}
	return cluster
}

// forge has the founders certify a block after their epoch has ended.
func forge(cluster *testnet.Cluster, height uint64) *chain.Block {
	g := cluster.Genesis()
	b := &chain.Block{Header: chain.NewState(g).Header(chain.Body{}), Certificate: chain.Certificate{Step: chain.Decide}}
	b.Height = height
	for i := range g.Committee.W {
		voter := chain.NewVerifier(g, &g.Set).Voter(cluster.Config(i).Keys)
		b.Certificate.Votes = append(b.Certificate.Votes, voter.Cast(chain.Slot{Height: height, Step: chain.Decide}, b.Hash()).Endorse())
	}
	return b
}

// liar serves n's blocks but for the forged one, and its own list of epochs' ends.
func liar(t *testing.T, n *node.Node, ends []uint64, forged *chain.Block) server {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var height uint64
		var answer any = forged
		if _, err := fmt.Sscanf(r.URL.Path, "/v1/blocks/%d", &height); err != nil {
			answer = node.Membership{EpochEnds: ends}
		} else if height != forged.Height {
			answer = must(n.Block(height))
		}
		_ = json.NewEncoder(w).Encode(answer) // the client reports a broken answer
	}))
	t.Cleanup(s.Close)
	return server{s.URL}
}

func TestFollow(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cluster := shrunk(ctx, t)
	n := cluster.Node(0)
	must(n.SubmitAndWait(ctx, []byte("last")))
	honest, ends, tip := server{n.URL()}, n.Members().EpochEnds, n.Height()
	at := func(height uint64) chain.Checkpoint {
		return chain.Checkpoint{Height: height, Hash: must(n.Block(height)).Hash()}
	}
	forged := forge(cluster, tip)
	for name, c := range map[string]struct {
		options
		shows, fails string
	}{
		"from genesis":      {options{node: honest, from: 1, count: tip}, "epoch 2 begins, with 3 members", ""},
		"skips ahead":       {options{node: honest, count: 1}, " epoch 2, ", ""},
		"trusts a block":    {options{node: honest, from: tip, count: 1, trust: at(ends[0] + 1)}, at(tip).String(), ""},
		"another history":   {options{node: honest, count: 1, trust: chain.Checkpoint{Height: 1}}, "", "of a history without block"},
		"a shorter history": {options{node: honest, count: 1, trust: chain.Checkpoint{Height: 1e6}}, "", "does not have it"},
		"before the trust":  {options{node: honest, from: 1, count: 1, trust: at(2)}, "", "below the trusted block"},
		"old keys":          {options{node: liar(t, n, ends, forged), from: tip, count: 1}, "", fmt.Sprint("ended with block ", ends[0])},
		// This is the trust in past members that a trusted block ends.
		"old keys, end hidden": {options{node: liar(t, n, nil, forged), from: tip, count: 1}, forged.Hash().String(), ""},
		"old keys, with trust": {options{node: liar(t, n, nil, forged), from: tip, count: 1, trust: at(tip)}, "", "of a history without block"},
	} {
		t.Run(name, func(t *testing.T) {
			var out strings.Builder
			err := follow(ctx, cluster.Genesis(), c.options, &out)
			if c.fails == "" && (err != nil || !strings.Contains(out.String(), c.shows)) {
				t.Errorf("got %v and\n%s\nwant %q", err, &out, c.shows)
			}
			if c.fails != "" && (!strings.Contains(fmt.Sprint(err), c.fails) || out.Len() > 0) {
				t.Errorf("got %v and\n%s\nwant no block, and the error %q", err, &out, c.fails)
			}
		})
	}
}
