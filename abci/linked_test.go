package abci_test

import (
	"context"
	"errors"
	"flag"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/abci/server"
	"github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/cli"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// A program with CometBFT's key-value store built in. It has every command of coincide-abci.
func ExampleLinked() {
	cli.Main(cli.Program{Name: "mychain", App: abci.Linked(func(_ context.Context, env cli.Env) (types.Application, error) {
		return kvstore.NewPersistentApplication(env.Dir), nil
	})})
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func withFlags(t *testing.T, app cli.App, args ...string) cli.App {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	app.RunFlags(flags)
	succeed(t, flags.Parse(append(args, "--rpc=")))
	return app
}

func TestALinkedApplicationKeepsItsStateOverARestart(t *testing.T) {
	app := withFlags(t, abci.Linked(func(_ context.Context, env cli.Env) (types.Application, error) {
		return kvstore.NewPersistentApplication(env.Dir), nil // its files are locked until it is closed
	}))
	dir := t.TempDir()
	var opened node.Application
	cluster, err := testnet.Start(t.Context(), testnet.Options{
		Nodes: 1, Genesis: chain.GenesisOptions{Limits: app.Limits, ClockDrift: app.ClockDrift},
		OpenApp: func(ctx context.Context, _ int, cfg node.Config) (_ node.Application, err error) {
			opened, err = app.Open(ctx, cli.Env{Genesis: cfg.Genesis, SigningKey: cfg.Keys.SigningPublic(), Dir: dir, Logger: slog.New(slog.DiscardHandler)})
			return opened, err
		},
	})
	succeed(t, err)
	defer cluster.Close()
	for _, key := range []string{"first", "second"} {
		ctx, stop := context.WithCancel(t.Context())
		n := cluster.Node(0)
		var serving sync.WaitGroup
		serving.Go(func() { _ = opened.(cli.Server).Serve(ctx, n) }) // until it is stopped
		receipt, err := n.SubmitAndWait(ctx, []byte(key+"=kept"))
		if err != nil || receipt.Result.Code != 0 {
			t.Errorf("a transaction gives %+v, %v", receipt, err)
		}
		if answer, err := n.Query(ctx, node.Query{Path: "first"}); err != nil || string(answer.Value) != "kept" {
			t.Errorf("a query gives %q, %v", answer.Value, err)
		}
		if _, err := n.Submit(ctx, []byte("nonsense")); err == nil {
			t.Error("CheckTx was not asked")
		}
		stop()
		serving.Wait()
		succeed(t, cluster.Restart(t.Context(), 0))
	}
}

// onWaiting is a log that calls a function when the node says that it waits.
type onWaiting func()

func (f onWaiting) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "waiting for the application") {
		f()
	}
	return len(line), nil
}

func TestANodeWaitsForItsApplication(t *testing.T) {
	genesis, _, err := testnet.Found(1, chain.GenesisOptions{})
	succeed(t, err)
	dir, err := os.MkdirTemp("", "abci") // a socket's path must be short
	succeed(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	address := "unix://" + filepath.Join(dir, "app")
	open := func(ctx context.Context, waiting func()) (node.Application, error) {
		return withFlags(t, abci.Remote(), "--abci", address).Open(ctx, cli.Env{Genesis: genesis, Dir: dir, Logger: slog.New(slog.NewTextHandler(onWaiting(waiting), nil))})
	}
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	if _, err := open(ctx, interrupt); !errors.Is(err, context.Canceled) {
		t.Errorf("an interrupted wait gives %v", err)
	}
	app := server.NewSocketServer(address, kvstore.NewInMemoryApplication())
	opened, err := open(t.Context(), sync.OnceFunc(func() { succeed(t, app.Start()) }))
	succeed(t, err)
	succeed(t, errors.Join(opened.(io.Closer).Close(), app.Stop()))
}
