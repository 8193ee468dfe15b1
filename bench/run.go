package main

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"
)

const (
	pollInterval = 2 * time.Millisecond
	// startPollInterval leaves the CPU to nodes that are linking up.
	startPollInterval = 50 * time.Millisecond
	// fullLoadSampling keeps the cost of latencies low where transactions are many.
	fullLoadSampling = 7
)

// A job is all that decides one run.
type job struct {
	Scenario        scenario      `json:"scenario"`
	System          system        `json:"system"`
	WarmUp          time.Duration `json:"warm_up_ns"`
	Window          time.Duration `json:"window_ns"`
	Deadline        time.Duration `json:"deadline_ns"`
	InFlight        int           `json:"in_flight,omitempty"`
	Groups          int           `json:"groups,omitempty"`
	Rate            float64       `json:"rate,omitempty"`
	Comet           []string      `json:"comet,omitempty"`      // settings, as KEY=VALUE
	Backlog         time.Duration `json:"backlog_ns,omitempty"` // what a full member has in flight, in time of its uplink
	CometBlockBytes int64         `json:"comet_block_bytes,omitempty"`
	Overlap         int           `json:"overlap,omitempty"`    // of Coincide's genesis; 0 is its default
	Binary          string        `json:"binary,omitempty"`     // of the command coincide or coincide-abci
	AppBinary       string        `json:"app_binary,omitempty"` // of abci-cli
	SimplexTimeout  time.Duration `json:"simplex_timeout_ns,omitempty"`
	Swarm           swarmOptions  `json:"swarm,omitzero"`
	Profiles        profiles      `json:"profiles,omitzero"`
}

// figures are what a run measured.
type figures struct {
	Seconds     float64 `json:"seconds"`
	CPUSeconds  float64 `json:"cpu_seconds"` // of the whole process, or of all the members'
	Txs         int     `json:"txs"`
	Heights     int     `json:"heights"`
	FastHeights int     `json:"fast_heights,omitempty"`
	Samples     int     `json:"samples"`
	P50         float64 `json:"p50_ms"`
	P99         float64 `json:"p99_ms"`
	PeakBytes   int64   `json:"peak_bytes"`
	// ClientCPUSeconds is the part of CPUSeconds that an HTTP client took.
	ClientCPUSeconds float64 `json:"client_cpu_seconds,omitempty"`
	// AppCPUSeconds is the part that applications in processes of their own took.
	AppCPUSeconds float64 `json:"app_cpu_seconds,omitempty"`
	// RelayLateness is the mean of what the relays added to their delays.
	RelayLateness float64 `json:"relay_lateness_ms,omitempty"`

	CatchUp catchUpFigures `json:"catch_up,omitzero"`
	Swarm   swarmFigures   `json:"swarm,omitzero"`
	Thin    thinFigures    `json:"thin,omitzero"`
}

// run does a job in this process, with its data in dir. It leaves the nodes running:
// the process is the run's own, and its end is the quickest way to stop them.
func (j job) run(ctx context.Context, dir string) (f figures, err error) {
	if j.Scenario.thin() {
		return j.runThin(ctx, dir)
	}
	if j.Scenario.HTTP {
		return j.runHTTP(ctx, dir)
	}
	switch j.Scenario.Kind {
	case catchUp:
		f, err = j.runCatchUp(ctx, dir)
	case swarm:
		f, err = j.runSwarm(ctx, dir)
	default:
		f, err = j.runLoad(ctx, dir)
	}
	_, f.PeakBytes = usage()
	return f, err
}

func (j job) runLoad(ctx context.Context, dir string) (figures, error) {
	s := j.Scenario
	l, start := j.newLedger(s.Nodes), j.startComet
	switch j.System {
	case coincide:
		start = j.startCoincide
	case simplex:
		start = j.startSimplex
	}
	links, err := newLinks(s)
	if err != nil {
		return figures{}, err
	}
	submit, err := start(ctx, dir, l, links)
	if err != nil {
		return figures{}, err
	}
	f, err := j.underLoad(ctx, generator{l, 0, s.live(), submit})
	if err != nil {
		return f, err
	}
	f.RelayLateness = links.meanLateness()
	return f, links.checkRelayed(s.live())
}

func (j job) newLedger(nodes int) *ledger {
	l := newLedger(nodes)
	if j.Scenario.Kind == fullLoad {
		l.sampleEvery = fullLoadSampling
	}
	return l
}

// load submits until ctx ends.
func (j job) load(ctx context.Context, g generator) error {
	if j.Scenario.Kind == lightLoad {
		return g.openLoop(ctx, j.Rate)
	}
	return g.closedLoop(ctx, j.InFlight, j.Groups)
}

// underLoad measures a window, with the load on from before it until after it.
func (j job) underLoad(ctx context.Context, g generator) (figures, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() { stop(j.load(ctx, g)) }()
	f, _, err := j.measureWindow(ctx, g.ledger, g.nodes, g.nodes, j.Profiles.during)
	return f, err
}

// A span is the heights after from, up to to.
type span struct{ from, to uint64 }

// measureWindow waits out the warm-up, and has around run the window. The first live
// nodes commit, and the first timed ones give the latencies.
func (j job) measureWindow(ctx context.Context, l *ledger, live, timed int, around func(window func() error) error) (figures, span, error) {
	if err := await(ctx, "the first commit", func() bool { return l.committed.Load() > 0 }); err != nil {
		return figures{}, span{}, err
	}
	from, err := l.heightAfter(ctx, j.WarmUp)
	if err != nil {
		return figures{}, span{}, err
	}
	var to uint64
	err = around(func() (err error) {
		to, err = l.heightAfter(ctx, j.Window)
		return err
	})
	if err == nil {
		err = await(ctx, "every node to reach the window's end", func() bool { return l.reached(live, to) })
	}
	if err == nil && j.Scenario.Kind == lightLoad {
		err = await(ctx, "the window's last transactions", l.drained(timed))
	}
	if err != nil {
		return figures{}, span{}, err
	}
	f := l.measure(from, to, j.Scenario.Kind, timed)
	if f.Txs == 0 || f.Samples == 0 {
		err = errors.New("the window holds too few transactions; lengthen it with --window")
	}
	return f, span{from, to}, err
}

// heightAfter sleeps, and then waits for the next height.
func (l *ledger) heightAfter(ctx context.Context, d time.Duration) (uint64, error) {
	if err := sleep(ctx, d); err != nil {
		return 0, err
	}
	next := l.tip() + 1
	return next, await(ctx, fmt.Sprint("height ", next), func() bool { return l.tip() >= next })
}

func await(ctx context.Context, what string, done func() bool) error {
	return awaitEvery(ctx, pollInterval, what, done)
}

func awaitEvery(ctx context.Context, interval time.Duration, what string, done func() bool) error {
	for !done() {
		if err := sleep(ctx, interval); err != nil {
			return fmt.Errorf("waiting for %s: %w", what, err)
		}
	}
	return nil
}

// usage returns the process's CPU time, user and system, and its peak resident memory.
func usage() (cpu time.Duration, peakBytes int64) {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // fails only for a bad argument
	return time.Duration(u.Utime.Nano() + u.Stime.Nano()), u.Maxrss << 10
}
