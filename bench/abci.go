package main

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// mempoolSize is how many transactions may wait at a node of CometBFT or coincide-abci.
const mempoolSize = 100_000

// startABCI gives each live node a kvstore of its own, and starts either engine on them.
func (j job) startABCI(ctx context.Context, nodes, apps *nodeProcesses, dir string, at endpoints) (httpSystem, error) {
	for i, address := range at.apps {
		command := exec.CommandContext(ctx, j.AppBinary, "kvstore", "--address", "tcp://"+address, "--persist", filepath.Join(dir, fmt.Sprint("kvstore", i)))
		if err := apps.start(command); err != nil {
			return nil, err
		}
	}
	for i, address := range at.apps {
		if err := awaitEvery(ctx, startPollInterval, fmt.Sprint("kvstore ", i, " to listen"), func() bool { return listens(address) }); err != nil {
			return nil, err
		}
	}
	start := j.startValidators
	if j.System == coincide {
		start = j.startAdapters
	}
	return kvstoreRPC{cometRPC{newHTTPNodes(at.apis)}}, start(ctx, nodes, dir, at)
}

func listens(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}

// startAdapters runs coincide-abci.
func (j job) startAdapters(ctx context.Context, nodes *nodeProcesses, dir string, at endpoints) error {
	homes := filepath.Join(dir, "coincide")
	if output, err := exec.CommandContext(ctx, j.Binary, "testnet", "init", "--dir", homes, "--nodes", fmt.Sprint(len(at.links))).CombinedOutput(); err != nil {
		return fmt.Errorf("making the homes: %s (%w)", output, err)
	}
	first, err := node.LoadHome(filepath.Join(homes, testnet.Name(0)), nil)
	if err != nil {
		return err
	}
	return j.startMembers(ctx, nodes, homes, first.Genesis, at, func(i int) []string {
		// --no-index is about the node's own API, which is off.
		args := []string{"--http", "", "--no-index", "--rpc", at.apis[i], "--abci", "tcp://" + at.apps[i], "--mempool-size", fmt.Sprint(mempoolSize)}
		if j.Scenario.NoIndex {
			args = append(args, "--tx-index=false", "--recheck=false")
		}
		return args
	})
}
