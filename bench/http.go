package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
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

// endpoints are where the processes of a run listen. Only the live nodes have an API and an application.
type endpoints struct {
	links      links
	apis, apps []string
}

func newEndpoints(s scenario) (at endpoints, err error) {
	addresses, release, err := reservePorts(2 * s.live())
	defer release() // only once the links have theirs
	if err != nil {
		return at, err
	}
	if at.apis = addresses[:s.live()]; s.ABCI {
		at.apps = addresses[s.live():]
	}
	at.links, err = newLinks(s)
	return at, err
}

// runHTTP gives each node a process, and is their only client.
func (j job) runHTTP(ctx context.Context, dir string) (figures, error) {
	s := j.Scenario
	ctx, fail := context.WithCancelCause(ctx)
	nodes, apps := &nodeProcesses{role: "node", fail: fail}, &nodeProcesses{role: "application", fail: fail}
	defer apps.Close()
	defer nodes.Close()
	at, err := newEndpoints(s)
	if err != nil {
		return figures{}, err
	}
	var sys httpSystem
	switch {
	case s.ABCI:
		sys, err = j.startABCI(ctx, nodes, apps, dir, at)
	case j.System == coincide:
		sys, err = coincideAPI{newHTTPNodes(at.apis)}, j.startCoincideProcesses(ctx, nodes, dir, at)
	default:
		sys, err = cometRPC{newHTTPNodes(at.apis)}, j.startValidators(ctx, nodes, dir, at)
	}
	if err != nil {
		return figures{}, err
	}
	for i := range s.live() {
		if err := awaitEvery(ctx, startPollInterval, fmt.Sprint("node ", i, " to be ready"), func() bool { return sys.ready(ctx, i) }); err != nil {
			return figures{}, err
		}
	}
	l := j.newLedger(s.live())
	go func() { fail(sys.follow(ctx, l.commitServed)) }()
	go func() { fail(j.load(ctx, generator{l, 0, s.live(), sys.submit})) }()
	var ofNodes, ofApps reading
	f, _, err := j.measureWindow(ctx, l, s.live(), s.live(), func(window func() error) error {
		return nodes.during(&ofNodes, func() error {
			return apps.during(&ofApps, func() error { return j.Profiles.during(window) })
		})
	})
	if err != nil {
		return f, err
	}
	f.ClientCPUSeconds, f.AppCPUSeconds = f.CPUSeconds, ofApps.cpuSeconds
	f.CPUSeconds += ofNodes.cpuSeconds + ofApps.cpuSeconds
	f.PeakBytes, f.RelayLateness = int64(ofNodes.peakBytes), at.links.meanLateness()
	return f, at.links.checkRelayed(s.live())
}

// nodeProcesses run until their context ends. One that ends before it ends the run.
type nodeProcesses struct {
	role    string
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
		p.fail(fmt.Errorf("%s %d ended: %v", p.role, node, command.ProcessState))
	})
	return nil
}

// Close kills the processes, and waits for them.
func (p *nodeProcesses) Close() {
	p.fail(nil)
	p.running.Wait()
}

// during notes the CPU time that they use in a window, and their peak memory.
func (p *nodeProcesses) during(used *reading, window func() error) error {
	before, err := p.read()
	if err == nil {
		err = window()
	}
	if err == nil {
		*used, err = p.read()
		used.cpuSeconds -= before.cpuSeconds
	}
	return err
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
