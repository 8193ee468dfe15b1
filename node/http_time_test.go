package node_test

import (
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestHTTPShowsTheFirstStateTheDriftAndBlockTime(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{
		Nodes: 1, Genesis: chain.GenesisOptions{App: bank.App, ClockDrift: drift},
		Configure: func(_ int, cfg *node.Config) {
			cfg.App = founded{Application: node.ApplyFunc(func(*chain.Block) error { return nil }), states: new([]string)}
		},
	})
	h.commit(0, "tick")
	h.want(0, "GET /v1/genesis", "", 200, `"app":{"name":"bank","state":"YWxpY2U9MTA="}`)
	h.want(0, "GET /v1/rules", "", 200, `"clock_drift":"2s"`)
	h.want(0, "GET /v1/blocks/1", "", 200, `"chain_time":`)
}
