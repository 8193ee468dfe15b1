//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/coincide-bft/coincide/chain"
)

// A child is a program that runs until the runner ends it.
type child struct {
	cmd      *exec.Cmd
	expected atomic.Bool // its end
	done     chan struct{}
	err      error // once done
}

// spawn starts a program in a namespace, and calls fail if it ends unasked. It gets no
// Ctrl-C of its own, and dies with the runner.
func spawn(namespace, logPath string, fail func(error), args ...string) (*child, error) {
	out, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer out.Close()
	c := &child{cmd: exec.Command("ip", append([]string{"netns", "exec", namespace}, args...)...), done: make(chan struct{})}
	c.cmd.Stdout, c.cmd.Stderr = out, out
	c.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if _, err := c.cmd.StdinPipe(); err != nil { // the VDE tools end with their input
		return nil, err
	}
	if err := c.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(c.done)
		if c.err = c.cmd.Wait(); !c.expected.Load() {
			fail(fmt.Errorf("a process ended by itself (%v); see %s", c.cmd.ProcessState, logPath))
		}
	}()
	return c, nil
}

func (c *child) signal(s syscall.Signal) {
	if s != syscall.SIGSTOP && s != syscall.SIGCONT {
		c.expected.Store(true)
	}
	_ = c.cmd.Process.Signal(s) // if it has ended, spawn reports that
}

// A process is a home, with its own namespace and address, and the node that runs on it.
type process struct {
	index  int
	name   string
	home   string
	card   chain.Card
	client *http.Client

	child  *child // nil while it is down
	used   bool   // it has been started
	paused bool
}

func newProcess(index int, home string, card chain.Card) *process {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(home, socketName))
	}
	client := &http.Client{Transport: &http.Transport{DialContext: dial, MaxIdleConnsPerHost: clients}}
	return &process{index: index, name: card.Name, home: home, card: card, client: client}
}

func (p *process) logPath() string { return p.home + ".log" }

func (p *process) resume() {
	if p.paused {
		p.child.signal(syscall.SIGCONT)
		p.paused = false
	}
}

// start starts or resumes those of the processes that are not running.
func (r *run) start(processes ...*process) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	for _, p := range processes {
		if p.resume(); p.child != nil {
			continue
		}
		if p.child, err = spawn(r.net.namespace(p.index), p.logPath(), r.fail, self, serveCommand, p.home); err != nil {
			return fmt.Errorf("start %s: %w", p.name, err)
		}
		p.client.CloseIdleConnections()
		p.used = true
	}
	return nil
}

// kill signals all of the processes before it waits for any.
func kill(processes ...*process) {
	for _, p := range processes {
		if p.child != nil {
			p.child.signal(syscall.SIGKILL)
		}
	}
	for _, p := range processes {
		if p.child != nil {
			<-p.child.done
			p.child, p.paused = nil, false
		}
	}
}

// stop ends a running process with SIGTERM, which must go cleanly.
func (r *run) stop(ctx context.Context, p *process) error {
	p.resume()
	if err := r.await(ctx, p.name+" to answer", func(ctx context.Context) error {
		_, err := getStatus.ask(ctx, p, none{}) // before that, it may not handle signals
		return err
	}); err != nil {
		return err
	}
	c := p.child
	c.signal(syscall.SIGTERM)
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(r.patience):
		return fmt.Errorf("%s still runs %v after SIGTERM", p.name, r.patience)
	case <-c.done:
	}
	if p.child = nil; c.err != nil {
		return fmt.Errorf("%s did not stop cleanly: %w", p.name, c.err)
	}
	return nil
}

func names(processes []*process) string {
	var all []string
	for _, p := range processes {
		all = append(all, p.name)
	}
	return strings.Join(all, ",")
}
