//go:build linux

// Cosmos runs a Cosmos SDK chain on four coincide-abci nodes, each with its own application
// process, and drives it with the chain's own command line. docs/cometbft.md describes it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/coincide-bft/coincide/scripts/internal/release"
)

func main() {
	node := flag.String("node", "", "the `PATH` of coincide-abci (default: build it from this clone)")
	basePort := flag.Int("base-port", 28000, "the first of 20 `PORT`s on 127.0.0.1")
	rounds := flag.Int("rounds", 3, "how often a node, an application and both are each killed")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: go run ./scripts/cosmos [flags] CHAIN_BINARY")
		flag.PrintDefaults()
	}
	if flag.Parse(); flag.NArg() != 1 || *rounds < 0 || *basePort < 1 || *basePort > 65535-members*portsEach {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(&network{chainBinary: flag.Arg(0), nodeBinary: *node}, *basePort, *rounds); err != nil {
		fmt.Fprintln(os.Stderr, "cosmos:", err)
		os.Exit(1)
	}
}

func run(n *network, basePort, rounds int) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, n.fail = context.WithCancelCause(ctx)
	if n.dir, err = os.MkdirTemp("", "coincide-cosmos-"); err != nil {
		return err
	}
	err = n.play(ctx, basePort, rounds)
	n.killAll()
	if err != nil {
		return fmt.Errorf("%w\nthe homes and logs are in %s", errors.Join(err, context.Cause(ctx)), n.dir)
	}
	fmt.Println("passed")
	return os.RemoveAll(n.dir)
}

// A step returns what it has seen.
type step struct {
	name string
	run  func(context.Context) (string, error)
}

func (n *network) play(ctx context.Context, basePort, rounds int) error {
	if n.nodeBinary == "" {
		n.nodeBinary = filepath.Join(n.dir, "coincide-abci")
		if _, err := release.Output(ctx, "abci", "go", "build", "-o", n.nodeBinary, "./cmd/coincide-abci"); err != nil {
			return fmt.Errorf("build coincide-abci, from the clone's top folder: %w", err)
		}
	}
	steps := []step{
		{"found the chain", func(ctx context.Context) (string, error) { return n.found(ctx, basePort) }},
		{"a send", n.oneSend},
		{"a run of sends", n.runOfSends},
		{"a run over the gas limit", n.runOverGasLimit},
		{"a delegation", n.delegate},
	}
	for round := range rounds {
		for i, t := range []target{theNode, theApplication, both} {
			steps = append(steps, step{"kill -9 " + string(t), func(ctx context.Context) (string, error) {
				return n.crash(ctx, (3*round+i)%members, t, moments[round%len(moments)])
			}})
		}
	}
	steps = append(steps, step{"one history", n.oneHistory}, step{"join from a snapshot", n.joinFromSnapshot})
	began := time.Now()
	for _, s := range steps {
		seen, err := s.run(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		fmt.Printf("%4.0fs  %s: %s\n", time.Since(began).Seconds(), s.name, seen)
	}
	return nil
}
