package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/prometheus/procfs"
)

// memberProcesses are the members of a thin scenario, as the run sees them.
type memberProcesses struct {
	ledger  *ledger                 // mirrors theirs
	fail    context.CancelCauseFunc // ends the run, and with it the processes
	all     []memberProcess
	running sync.WaitGroup
}

type memberProcess struct {
	pid  int
	cues *json.Encoder
	done chan step
}

// start adds a member, which runs until ctx ends.
func (m *memberProcesses) start(ctx context.Context, a assignment) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command := exec.CommandContext(ctx, self, memberArgument)
	command.SysProcAttr, command.Stderr = ownNetwork(), os.Stderr
	input, err := command.StdinPipe()
	if err != nil {
		return err
	}
	output, err := command.StdoutPipe()
	if err != nil {
		return err
	}
	if err := command.Start(); err != nil {
		return err
	}
	p := memberProcess{command.Process.Pid, json.NewEncoder(input), make(chan step, 1)}
	m.all = append(m.all, p)
	m.running.Go(func() {
		m.fail(fmt.Errorf("the reports of member %d ended: %w", a.Member, m.follow(a.Member, json.NewDecoder(output), p.done)))
		_ = command.Wait() // it was killed, or has said what failed
	})
	if err := plugIn(ctx, a.Member, p.pid); err != nil {
		return err
	}
	return p.cues.Encode(a)
}

func (m *memberProcesses) follow(member int, reports *json.Decoder, done chan<- step) error {
	for {
		var r memberReport
		if err := reports.Decode(&r); err != nil {
			return err
		}
		if r.Commit != nil {
			m.ledger.mirror(member, *r.Commit)
		} else {
			done <- r.Done // there is one for each cue, so there is room
		}
	}
}

// Close kills the members, and waits for them.
func (m *memberProcesses) Close() {
	m.fail(nil)
	m.running.Wait()
}

// take has all members take some steps together.
func (m *memberProcesses) take(ctx context.Context, steps ...step) error {
	for _, s := range steps {
		for i, p := range m.all {
			if err := p.cues.Encode(s); err != nil {
				return fmt.Errorf("telling member %d to %s: %w", i, s, err)
			}
		}
		for i, p := range m.all {
			select {
			case <-p.done:
			case <-ctx.Done():
				return fmt.Errorf("waiting for member %d to %s: %w", i, s, context.Cause(ctx))
			}
		}
	}
	return nil
}

// A reading is what the kernel has counted for one member until some time.
type reading struct {
	at         time.Duration
	sent       uint64 // bytes, on its uplink
	cpuSeconds float64
	peakBytes  uint64
}

func (m *memberProcesses) read() (all []reading, _ error) {
	for _, p := range m.all {
		r, err := readProcess(p.pid)
		if err != nil {
			return nil, err
		}
		uplink, err := deviceCounters(p.pid, uplinkDevice)
		if err != nil {
			return nil, err
		}
		all = append(all, reading{m.ledger.now(), uplink.TxBytes, r.cpuSeconds, r.peakBytes})
	}
	return all, nil
}

func readProcess(pid int) (reading, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return reading{}, err
	}
	stat, err := process.Stat()
	if err != nil {
		return reading{}, err
	}
	status, err := process.NewStatus()
	return reading{cpuSeconds: stat.CPUTime(), peakBytes: status.VmHWM}, err
}
