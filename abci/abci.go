// Package abci runs an application that was written for CometBFT on a Coincide node, unchanged.
// The command coincide-abci is this for an application in another process. To link one in:
//
//	func main() {
//		cli.Main(cli.Program{Name: "mychain", App: abci.Linked(func(_ context.Context, env cli.Env) (types.Application, error) {
//			return kvstore.NewPersistentApplication(env.Dir), nil
//		})})
//	}
package abci

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/appconn"
	"github.com/coincide-bft/coincide/abci/internal/engine"
	"github.com/coincide-bft/coincide/abci/internal/mempool"
	"github.com/coincide-bft/coincide/abci/internal/rpc"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/cli"
	"github.com/coincide-bft/coincide/node"
)

// blockBytes keeps every request within the 4 MiB that an application's gRPC server takes.
const blockBytes = 3 << 20

// Remote returns the application of a program whose run command connects to another process.
func Remote() cli.App { return newApp(nil) }

// Linked returns the application of a program that has it built in. The function is called for
// each node. What it returns is closed after the node, if it is an [io.Closer].
func Linked(open func(ctx context.Context, env cli.Env) (types.Application, error)) cli.App {
	return newApp(open)
}

// options are the flags of the run command.
type options struct {
	open        func(context.Context, cli.Env) (types.Application, error) // nil for a remote application
	address     string
	idleBlocks  time.Duration
	mempoolSize int
	recheck     bool
	rpc         string
	txIndex     bool
}

func newApp(open func(context.Context, cli.Env) (types.Application, error)) cli.App {
	o := &options{open: open, idleBlocks: time.Second, mempoolSize: mempool.DefaultSize, recheck: true, txIndex: true}
	return cli.App{
		Name: "abci", Open: o.openNode, RunFlags: o.addFlags, TestnetFlags: o.testnetFlags, FirstState: checkGenesis,
		Limits: chain.Limits{DigestLag: 1, BlockBytes: blockBytes, PayloadBytes: blockBytes}, ClockDrift: 10 * time.Second,
	}
}

func checkGenesis(state []byte) ([]byte, error) {
	if state == nil {
		return nil, nil
	}
	_, err := engine.ParseGenesis(state)
	return state, err
}

func (o *options) addFlags(flags *flag.FlagSet) {
	if o.open == nil {
		flags.StringVar(&o.address, "abci", "tcp://127.0.0.1:26658", "the application's `ADDRESS`: tcp://HOST:PORT, unix://PATH, grpc://HOST:PORT or grpc+unix://PATH")
	}
	flags.StringVar(&o.rpc, "rpc", "127.0.0.1:26657", "serve CometBFT's RPC at `HOST:PORT`; \"\" for none")
	flags.BoolVar(&o.txIndex, "tx-index", o.txIndex, "index transactions, for the RPC's tx and tx_search")
	flags.DurationVar(&o.idleBlocks, "idle-blocks", o.idleBlocks, "make a block when none has come for this long; 0 for never")
	flags.IntVar(&o.mempoolSize, "mempool-size", o.mempoolSize, "how many of this node's transactions may wait for a block")
	flags.BoolVar(&o.recheck, "recheck", o.recheck, "run CheckTx again on those after each block")
}

// testnetFlags keeps the nodes of one machine off each other's addresses.
func (o *options) testnetFlags(port func() int) string {
	application, rpc := port(), port()
	if o.open != nil {
		return fmt.Sprintf("--rpc 127.0.0.1:%d", rpc)
	}
	return fmt.Sprintf("--abci tcp://127.0.0.1:%d --rpc 127.0.0.1:%d", application, rpc)
}

func (o *options) config(env cli.Env) (cfg engine.Config, err error) {
	const leastIdle, mostWaiting = 10 * time.Millisecond, 1_000_000
	cfg = engine.Config{
		Genesis: env.Genesis, SigningKey: env.SigningKey, Dir: env.Dir, Logger: env.Logger,
		IdleBlocks: o.idleBlocks, MempoolSize: o.mempoolSize, NoRecheck: !o.recheck,
	}
	switch {
	case o.idleBlocks != 0 && o.idleBlocks < leastIdle:
		return cfg, fmt.Errorf("--idle-blocks: want 0, or %v or more, not %v", leastIdle, o.idleBlocks)
	case o.mempoolSize < 1 || o.mempoolSize > mostWaiting:
		return cfg, fmt.Errorf("--mempool-size: want 1 to %d, not %d", mostWaiting, o.mempoolSize)
	case o.open != nil:
		return cfg, nil
	case env.Swarm:
		return cfg, errors.New("each node needs an application process of its own, which a swarm cannot start; use 'testnet init' and 'run'")
	}
	if cfg.Address, err = appconn.ParseAddress(o.address); err != nil {
		return cfg, fmt.Errorf("--abci: %w", err)
	}
	return cfg, nil
}

func (o *options) openNode(ctx context.Context, env cli.Env) (node.Application, error) {
	cfg, err := o.config(env)
	if err != nil {
		return nil, err
	}
	a := &adapter{rpc: rpc.Config{SigningKey: env.SigningKey, IndexDir: filepath.Join(env.Dir, "index"), TxIndex: o.txIndex, Logger: env.Logger}}
	if !env.Swarm {
		if a.rpc.Address, err = rpcAddress(ctx, o.rpc); err != nil {
			return nil, err
		}
	}
	if o.open != nil {
		env.Dir = filepath.Join(env.Dir, "linked")
		if err := os.MkdirAll(env.Dir, 0o700); err != nil {
			return nil, err
		}
		if cfg.Linked, err = o.open(ctx, env); err != nil {
			return nil, err
		}
	}
	a.linked = cfg.Linked
	if a.Engine, err = engine.Open(ctx, cfg); err != nil {
		return nil, errors.Join(err, a.closeLinked())
	}
	return a, nil
}

// An adapter is one node's engine, with what runs beside it.
type adapter struct {
	*engine.Engine
	linked types.Application
	rpc    rpc.Config // without an address if there is none
}

func (a *adapter) Close() error { return errors.Join(a.Engine.Close(), a.closeLinked()) }

func (a *adapter) closeLinked() error {
	if closer, closes := a.linked.(io.Closer); closes {
		return closer.Close()
	}
	return nil
}
