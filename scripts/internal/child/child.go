//go:build linux

// Package child runs programs that last until their parent ends them.
package child

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"time"
)

// A Process is a running program. It gets no Ctrl-C of its own, and dies with its parent.
type Process struct {
	cmd      *exec.Cmd
	expected atomic.Bool // its end
	done     chan struct{}
	err      error // once done
}

// Start starts cmd, appends its output to a log, and calls fail if it ends unasked.
func Start(cmd *exec.Cmd, logPath string, fail func(error)) (*Process, error) {
	out, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer out.Close()
	cmd.Stdout, cmd.Stderr = out, out
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		if p.err = cmd.Wait(); !p.expected.Load() {
			fail(fmt.Errorf("a process ended by itself (%v); see %s", cmd.ProcessState, logPath))
		}
	}()
	return p, nil
}

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Signal sends a signal. Any but SIGSTOP, SIGCONT and SIGHUP asks the process to end.
func (p *Process) Signal(s syscall.Signal) {
	if s != syscall.SIGSTOP && s != syscall.SIGCONT && s != syscall.SIGHUP {
		p.expected.Store(true)
	}
	_ = p.cmd.Process.Signal(s) // if it has ended, Start reports that
}

// Stop ends the process with SIGTERM, which must go cleanly and within the limit.
func (p *Process) Stop(ctx context.Context, limit time.Duration) error {
	p.Signal(syscall.SIGTERM)
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(limit):
		return fmt.Errorf("it still runs %v after SIGTERM", limit)
	case <-p.done:
	}
	if p.err != nil {
		return fmt.Errorf("it did not end cleanly: %w", p.err)
	}
	return nil
}
