//go:build linux

// Chaos runs the key-value store on real processes in network namespaces, injects
// seeded faults under load, and checks that nothing forks and nothing is lost. It needs
// Linux and root; docs/chaos.md describes it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"
)

const (
	minNodes      = 4 // the fewest that bear a fault
	maxNodes      = 13
	maxRate       = 1000
	maxKeepBlocks = 1000 // a wipe waits until the first block is pruned
)

type options struct {
	seed     uint64
	duration time.Duration
	nodes    int
	rate     int
	split    time.Duration
	grow     bool
	patience time.Duration
	keep     bool

	keepBlocks uint64
	plain      bool
}

func main() {
	if len(os.Args) > 1 && os.Args[1] == serveCommand {
		serve()
	}
	log.SetFlags(log.Ltime | log.Lmicroseconds)
	signal.Ignore(syscall.SIGPIPE) // a closed output must not skip the cleaning up
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := chaos(ctx, parseFlags())
	stop()
	if err != nil {
		log.Fatal("FAILED: ", err)
	}
}

func parseFlags() (o options) {
	flag.Uint64Var(&o.seed, "seed", 0, "fixes the schedule of faults (default: a random one)")
	flag.DurationVar(&o.duration, "duration", 2*time.Minute, "how long to go on with random faults")
	flag.IntVar(&o.nodes, "nodes", minNodes, "the number of founders")
	flag.IntVar(&o.rate, "rate", 20, "operations a second, at most")
	flag.DurationVar(&o.split, "split", time.Minute, "first split the network in halves for this long; 0 for no split")
	flag.BoolVar(&o.grow, "grow", true, fmt.Sprintf("at the end, grow to a sampled set of %d", sampledNodes))
	flag.DurationVar(&o.patience, "patience", 2*time.Minute, "how long a healed network may stand still")
	flag.BoolVar(&o.keep, "keep", false, "keep the logs and homes of a run that passes, too")
	flag.Uint64Var(&o.keepBlocks, "keep-blocks", 32, "the blocks that each node keeps; 0 for all, and no snapshots")
	flag.BoolVar(&o.plain, "plain", false, "read by plain queries in place of fresh ones, which should fail the run")
	flag.Parse()
	if err := o.validate(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	if o.seed == 0 {
		o.seed = 1 + rand.Uint64N(1e9)
	}
	return o
}

func (o options) validate(args []string) error {
	switch {
	case len(args) > 0:
		return fmt.Errorf("chaos takes only flags, not %q; -help lists them", args[0])
	case o.nodes < minNodes || o.nodes > maxNodes:
		return fmt.Errorf("-nodes must be %d to %d, not %d", minNodes, maxNodes, o.nodes)
	case o.rate < 1 || o.rate > maxRate:
		return fmt.Errorf("-rate must be 1 to %d, not %d", maxRate, o.rate)
	case o.keepBlocks > maxKeepBlocks:
		return fmt.Errorf("-keep-blocks must be 0 to %d, not %d", maxKeepBlocks, o.keepBlocks)
	case o.duration < 0 || o.split < 0 || o.patience <= 0:
		return errors.New("-duration and -split cannot be negative, and -patience must be positive")
	}
	return nil
}

func chaos(ctx context.Context, o options) error {
	if os.Geteuid() != 0 {
		return errors.New("only root can make network namespaces; try go run -exec sudo ./scripts/chaos")
	}
	for _, tool := range []string{"ip", "nft", "vde_switch", "wirefilter"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("%w; on Debian, install iproute2, nftables, vde-switch and vde-wirefilter", err)
		}
	}
	dir, err := os.MkdirTemp("", "coincide-chaos-")
	if err != nil {
		return err
	}
	log.Printf("seed %d; logs and homes are in %s", o.seed, dir)
	r := newRun(o, dir)
	err = r.execute(ctx)
	r.report(os.Stdout)
	if err != nil {
		return fmt.Errorf("%w\nthe seed was %d; logs and homes are kept in %s", err, o.seed, dir)
	}
	fmt.Println("PASSED: no fork, no second vote, no failed node, no accepted transaction lost, and a linearizable history")
	if o.keep {
		return nil
	}
	return os.RemoveAll(dir)
}
