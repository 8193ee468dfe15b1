package cli

import (
	"context"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// noisyStore commits anything, and has control characters in the result of what it cannot use.
type noisyStore struct{ kv.Store }

func (*noisyStore) CheckTx(context.Context, []byte) error { return nil }

func (s *noisyStore) Results(ctx context.Context) ([]chain.Result, error) {
	results, err := s.Store.Results(ctx)
	for i := range results {
		if results[i].Code != 0 {
			results[i].Data = []byte("no\x1b[2J\nway")
		}
	}
	return results, err
}

func TestResultsAndQueriesAreShown(t *testing.T) {
	cluster, err := testnet.Start(t.Context(), testnet.Options{Nodes: 2, Configure: func(_ int, cfg *node.Config) {
		cfg.HTTP, cfg.HTTPToken, cfg.App = "127.0.0.1:0", "secret", new(noisyStore)
	}})
	if err != nil {
		t.Fatal(err)
	}
	defer cluster.Close()
	one, other, junk := cluster.Node(0).URL(), cluster.Node(1).URL(), chain.TxID([]byte("junk")).String()
	askNode(t, one, strings.Fields("query a --fresh"), exitFailed, "COINCIDE_TOKEN")
	t.Setenv("COINCIDE_TOKEN", "secret")
	askNode(t, one, strings.Fields("submit --wait a/../b=1"), exitDone, "index 0  ok\n")
	if out := askNode(t, other, strings.Fields("query a/../b --fresh"), exitDone); out != "1\n" {
		t.Errorf("standard output has more than the value: %q", out)
	}
	const failed = `  failed with code 1: no\x1b[2J\nway` + "\n"
	askNode(t, one, []string{"submit", "--wait", "junk", "c=\x1b\r\xff"}, exitTxFailed, "index 0"+failed, "index 1  ok\n", "1 of 2 transactions failed")
	askNode(t, one, strings.Fields("submit --wait --json junk"), exitTxFailed, `"repeats":[0]`, `"repeat":true,"result":{"code":1,"data":"bm8b`)
	askNode(t, one, strings.Fields("submit junk"), exitDone)
	askNode(t, one, []string{"tx", junk}, exitTxFailed, failed)
	askNode(t, one, []string{"tx", junk, "--json"}, exitTxFailed, `"result":{"code":1`, `"proof":`)
	askNode(t, one, strings.Fields("query c"), exitDone, `\x1b\r\xff`+"\n")
	askNode(t, one, strings.Fields("query c --json --min-height 1"), exitDone, `{"height":`, `"value":"Gw3/"}`)
	askNode(t, one, strings.Fields("query d"), exitFailed, "not found")
	askNode(t, one, strings.Fields("query c --min-height 1000 --timeout 50ms"), exitFailed, "gave up")
	askNode(t, one, strings.Fields("query c d"), exitUsage, "one PATH")
	askNode(t, startServing(t, testnet.Options{Nodes: 1}, "").Node(0).URL(), strings.Fields("query c"), exitFailed, "no application")
}
