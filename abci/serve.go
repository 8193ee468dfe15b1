package abci

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/abci/internal/rpc"
	"github.com/coincide-bft/coincide/node"
)

// rpcAddress reads --rpc. It tries the port, since the node may wait long for its application
// before it listens.
func rpcAddress(ctx context.Context, text string) (string, error) {
	if text == "" {
		return "", nil
	}
	address := strings.TrimPrefix(text, "tcp://")
	_, port, err := net.SplitHostPort(address)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil || strings.Contains(address, "/") {
		return "", fmt.Errorf(`--rpc: want HOST:PORT, tcp://HOST:PORT, or "" for no RPC, not %q`, text)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return "", fmt.Errorf(`--rpc: %w; give each node an address of its own, or --rpc "" for no RPC`, err)
	}
	return address, listener.Close()
}

// Serve implements [cli.Server].
func (a *adapter) Serve(ctx context.Context, n *node.Node) error {
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return a.Engine.Serve(ctx, n) })
	if cfg := a.rpc; cfg.Address != "" {
		cfg.Engine, cfg.Node = a.Engine, n
		tasks.Go(func() error { return rpc.Serve(ctx, cfg) })
	}
	return tasks.Wait()
}
