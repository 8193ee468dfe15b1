// Package sim runs a node's own logic on a simulated network, against schedulers and
// faulty members that try to break it. A chain runs on the replica that package node
// drives, and a single agreement on its machine from package agreement.
//
// Every node has its own disk and application. A message is delayed, and lost only to a
// crash. A referee checks agreement, validity, progress, and that no correct node
// contradicts itself. One [Config] always gives the same run.
package sim

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
)

// Progress is told how many runs are over, with a guess at the part of one under
// way. It may be nil, and is called by one goroutine at a time.
type Progress func(runs float64)

// Run makes some runs of cfg, with seeds that count up from its own. The error is
// about cfg or ctx: a run that fails is in the report.
func Run(ctx context.Context, cfg Config, runs int, progress Progress) (Report, error) {
	cfg, _, err := cfg.Complete()
	if err != nil {
		return Report{}, err
	}
	workers := runtime.GOMAXPROCS(0)
	if cfg.Nodes > largeNetwork {
		workers = 1 // for the memory's sake
	}
	return runAll(ctx, runs, workers, progress, func(i int) Config {
		next := cfg
		next.Seed += uint64(i)
		return next
	})
}

// Trace makes one run, and gives line each event of it, for people to read.
func Trace(ctx context.Context, cfg Config, line func(string)) (Report, error) {
	cfg, _, err := cfg.Complete()
	if err != nil {
		return Report{}, err
	}
	return *runOne(ctx, newBench(), &cfg, &trace{line}, func(float64) {}), ctx.Err()
}

func runAll(ctx context.Context, runs, workers int, progress Progress, config func(int) Config) (Report, error) {
	var (
		next  atomic.Int64
		group sync.WaitGroup
		mu    sync.Mutex
		total Report
	)
	tell := func(part float64) {
		if mu.Lock(); progress != nil {
			progress(float64(total.Runs) + part)
		}
		mu.Unlock()
	}
	for range min(workers, runs) {
		group.Go(func() {
			b := newBench()
			for i := int(next.Add(1) - 1); i < runs && ctx.Err() == nil; i = int(next.Add(1) - 1) {
				report := runOne(ctx, b, new(config(i)), nil, tell)
				report.failedAt = i
				mu.Lock()
				total.add(report)
				mu.Unlock()
				tell(0)
			}
		})
	}
	group.Wait()
	return total, ctx.Err()
}

func runOne(ctx context.Context, b *bench, cfg *Config, t *trace, progress func(part float64)) (report *Report) {
	defer func() {
		if cause := recover(); cause != nil {
			if t != nil {
				t.line(string(debug.Stack()))
			}
			report = &Report{Runs: 1}
			report.countFailure(&Failure{Config: *cfg, Kind: Panic, What: fmt.Sprint(cause)})
		}
	}()
	w := newWorld(b, cfg, t)
	if cfg.synchronous() {
		w.lockstep(ctx)
	} else {
		w.run(ctx, progress)
	}
	return w.finalReport()
}
