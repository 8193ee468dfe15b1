//go:build linux

// Upgrade founds a chain with the released program, and replaces its nodes one at a time
// with the current one, under load. Then it changes the rules. It needs Linux and the clone's history;
// docs/upgrading.md describes it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/coincide-bft/coincide/scripts/internal/release"
)

const maxRate = 1000

type options struct {
	blocks   uint64
	rate     int
	patience time.Duration
	delay    time.Duration
	keep     bool
	sampled  bool
}

func main() {
	log.SetFlags(log.Ltime | log.Lmicroseconds)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := upgrade(ctx, parseFlags())
	stop()
	if err != nil {
		log.Fatal("FAILED: ", err)
	}
}

func parseFlags() (o options) {
	flag.Uint64Var(&o.blocks, "blocks", 20, "blocks to commit at each stage")
	flag.IntVar(&o.rate, "rate", 100, "transactions a second, at most")
	flag.DurationVar(&o.patience, "patience", 2*time.Minute, "how long to wait for any one thing")
	flag.DurationVar(&o.delay, "delay", 0, "delay the links between members by this each way, such as 50ms, and measure the latency")
	flag.BoolVar(&o.sampled, "sampled", false, "upgrade a chain of 20 members that samples, and then bind its seats")
	flag.BoolVar(&o.keep, "keep", false, "keep the logs and homes of a run that passes, too")
	flag.Parse()
	if err := o.validate(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	return o
}

func (o options) validate(args []string) error {
	switch {
	case len(args) > 0:
		return fmt.Errorf("upgrade takes only flags, not %q; -help lists them", args[0])
	case o.rate < 1 || o.rate > maxRate:
		return fmt.Errorf("-rate must be 1 to %d, not %d", maxRate, o.rate)
	case o.delay < 0 || o.delay > time.Second:
		return fmt.Errorf("-delay must be 0 to 1s, not %v", o.delay)
	case o.blocks == 0 || o.patience <= 0:
		return errors.New("-blocks and -patience must be positive")
	}
	return nil
}

func upgrade(ctx context.Context, o options) error {
	dir, err := os.MkdirTemp("", "coincide-upgrade-")
	if err != nil {
		return err
	}
	log.Printf("building release %.7s and the working tree", release.Commit)
	r := &run{options: o, dir: dir}
	if r.released, r.current, err = release.Build(ctx, dir); err != nil {
		return errors.Join(err, os.RemoveAll(dir))
	}
	log.Print("logs and homes are in ", dir)
	if err := r.execute(ctx); err != nil {
		return fmt.Errorf("%w\nlogs and homes are kept in %s", err, dir)
	}
	blocks, txs := r.ledger.Size()
	fmt.Printf("PASSED: %d blocks with %d transactions; no fork, ban or evidence, and each accepted transaction applied once\n", blocks, txs)
	if o.keep {
		return nil
	}
	return os.RemoveAll(dir)
}
