package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
)

// An httpSystem is a network of processes, as a client sees it.
type httpSystem interface {
	ready(ctx context.Context, node int) bool
	submit(ctx context.Context, node int, txs [][]byte) error
	// follow hands over the first node's blocks, from height 1 on, until it fails.
	follow(ctx context.Context, each func(servedBlock)) error
}

// A servedBlock is what the ledger needs of a block.
type servedBlock struct {
	height uint64
	fast   bool
	heads  []byte // the first fillerAt bytes of each transaction
}

// runHTTP gives each node a process, and is their only client.
func (j job) runHTTP(ctx context.Context, dir string) (figures, error) {
	n := j.Scenario.Nodes
	ctx, fail := context.WithCancelCause(ctx)
	nodes := &nodeProcesses{fail: fail}
	defer nodes.Close()
	addresses, release, err := reservePorts(2 * n)
	if release(); err != nil {
		return figures{}, err
	}
	start := j.startCometProcesses
	if j.System == coincide {
		start = j.startCoincideProcesses
	}
	sys, err := start(ctx, nodes, dir, addresses[:n], addresses[n:])
	if err != nil {
		return figures{}, err
	}
	for i := range n {
		if err := awaitEvery(ctx, startPollInterval, fmt.Sprint("node ", i, " to be ready"), func() bool { return sys.ready(ctx, i) }); err != nil {
			return figures{}, err
		}
	}
	l := newLedger(n)
	l.sampleEvery = fullLoadSampling
	go func() { fail(sys.follow(ctx, l.commitServed)) }()
	go func() { fail(generator{l, 0, n, sys.submit}.closedLoop(ctx, j.InFlight, j.Groups)) }()
	var before, after reading
	f, _, err := j.measureWindow(ctx, l, n, n, func(window func() error) (err error) {
		if before, err = nodes.read(); err == nil {
			err = j.Profiles.during(window)
		}
		if err == nil {
			after, err = nodes.read()
		}
		return err
	})
	f.ClientCPUSeconds, f.CPUSeconds = f.CPUSeconds, f.CPUSeconds+after.cpuSeconds-before.cpuSeconds
	f.PeakBytes = int64(after.peakBytes)
	return f, err
}

// nodeProcesses run until their context ends. One that ends before it ends the run.
type nodeProcesses struct {
	fail    context.CancelCauseFunc
	pids    []int
	running sync.WaitGroup
}

func (p *nodeProcesses) start(command *exec.Cmd) error {
	command.SysProcAttr, command.Stderr = endsWithThisProcess(), os.Stderr
	if err := command.Start(); err != nil {
		return err
	}
	node := len(p.pids)
	p.pids = append(p.pids, command.Process.Pid)
	p.running.Go(func() {
		_ = command.Wait() // the state says how
		p.fail(fmt.Errorf("node %d ended: %v", node, command.ProcessState))
	})
	return nil
}

// Close kills the processes, and waits for them.
func (p *nodeProcesses) Close() {
	p.fail(nil)
	p.running.Wait()
}

// read returns the sums of their CPU time and peak memory.
func (p *nodeProcesses) read() (sum reading, _ error) {
	for _, pid := range p.pids {
		r, err := readProcess(pid)
		if err != nil {
			return sum, err
		}
		sum.cpuSeconds, sum.peakBytes = sum.cpuSeconds+r.cpuSeconds, sum.peakBytes+r.peakBytes
	}
	return sum, nil
}

func (j job) lacksBinary() bool { return j.System == coincide && j.Scenario.HTTP && j.Binary == "" }

// withBinary builds the command into dir, from the checkout that holds the working folder.
func withBinary(ctx context.Context, jobs []job, dir string) ([]job, error) {
	binary, err := filepath.Abs(filepath.Join(dir, "coincide"))
	if err != nil {
		return nil, err
	}
	if output, err := exec.CommandContext(ctx, "go", "-C", "..", "build", "-o", binary, "./cmd/coincide").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building coincide: %s (%w); run from the folder bench, or name a binary with --coincide", output, err)
	}
	jobs = slices.Clone(jobs)
	for i := range jobs {
		if jobs[i].lacksBinary() {
			jobs[i].Binary = binary
		}
	}
	return jobs, nil
}
