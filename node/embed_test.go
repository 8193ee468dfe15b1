package node_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/store"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func ownHost(t *testing.T, keys *keystore.Keys) host.Host {
	identity, err := crypto.UnmarshalEd25519PrivateKey(keys.IdentityKey())
	must(t, err)
	h, err := libp2p.New(libp2p.Identity(identity), libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableRelay(), libp2p.DisableMetrics())
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	return h
}

func TestTwoChainsOnAnEmbeddersHosts(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	first, keys, err := testnet.Found(2, chain.GenesisOptions{})
	must(t, err)
	second := *first
	second.Seed[0]++
	hosts := []host.Host{ownHost(t, keys[0]), ownHost(t, keys[1])}
	registry, log := prometheus.NewRegistry(), new(logBook)

	var configs []node.Config
	for _, g := range []*chain.Genesis{first, &second} {
		for i, h := range hosts {
			other := hosts[1-i]
			configs = append(configs, node.Config{
				Genesis: g, Keys: keys[i], DataDir: t.TempDir(), Peers: []string{other.Addrs()[0].String() + "/p2p/" + other.ID().String()},
				Host: h, Metrics: registry, Logger: slog.New(slog.NewTextHandler(log, nil)),
			})
		}
	}
	nodes := make([]*node.Node, len(configs))
	open := func(i int) {
		n, err := node.Open(ctx, configs[i])
		must(t, err)
		t.Cleanup(func() { must(t, n.Close()) })
		nodes[i] = n
	}
	commit := func(i int, tx string) node.Receipt {
		r, err := nodes[i].SubmitAndWait(ctx, []byte(tx))
		if err != nil {
			t.Fatalf("%v: %s", err, nodes[i].Status().Reason)
		}
		return r
	}
	for i := range nodes {
		open(i)
	}
	one := commit(0, "on the first chain")
	commit(2, "on the second")
	if _, err := nodes[2].Locate(one.Hash); !errors.Is(err, node.ErrNotFound) {
		t.Errorf("the second chain has the first one's transaction: %v", err)
	}
	if _, err := node.Open(ctx, configs[0]); !errors.Is(err, store.ErrLocked) {
		t.Errorf("opening a directory twice: %v", err)
	}

	must(t, nodes[0].Close())
	if _, err := nodes[0].Submit(ctx, []byte("late")); !errors.Is(err, node.ErrClosed) {
		t.Errorf("submitting after Close: %v", err)
	}
	commit(3, "while the other chain is closed")
	if got := seriesOf(t, registry, "coincide_height"); got != 3 {
		t.Errorf("three open nodes have %d series", got)
	}
	open(0)
	if again := commit(0, "on the first chain"); again != one {
		t.Errorf("after opening again the transaction is at %v, not %v", again, one)
	}
	commit(0, "after opening again")
	if !strings.Contains(log.String(), "voting") {
		t.Errorf("the embedder's logger got %q", log)
	}
}

func seriesOf(t *testing.T, registry *prometheus.Registry, name string) int {
	families, err := registry.Gather()
	must(t, err)
	for _, family := range families {
		if family.GetName() == name {
			return len(family.GetMetric())
		}
	}
	return 0
}
