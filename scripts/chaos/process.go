//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/scripts/internal/child"
)

// spawn starts a program in a namespace, and calls fail if it ends unasked.
func spawn(namespace, logPath string, fail func(error), args ...string) (*child.Process, error) {
	cmd := exec.Command("ip", append([]string{"netns", "exec", namespace}, args...)...)
	if _, err := cmd.StdinPipe(); err != nil { // the VDE tools end with their input
		return nil, err
	}
	return child.Start(cmd, logPath, fail)
}

// A process is a home, with its own namespace and address, and the node that runs on it.
type process struct {
	index  int
	name   string
	home   string
	data   string // the folder in its home
	card   chain.Card
	id     string      // its peer id
	config home.Config // without peers
	client *client.Client
	// writers is held for reading during each write, and for writing to keep them away.
	writers sync.RWMutex

	child  *child.Process // nil while it is down
	used   bool           // it has been started
	paused bool
}

func (p *process) logPath() string     { return p.home + ".log" }
func (p *process) journalPath() string { return p.home + ".journal" }
func (p *process) keptPath() string    { return p.home + ".kept" }

func (p *process) resume() {
	if p.paused {
		p.child.Signal(syscall.SIGCONT)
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
		if p.child, err = spawn(r.net.namespace(p.index), p.logPath(), r.fail, append([]string{self}, serveArgs(p)...)...); err != nil {
			return fmt.Errorf("start %s: %w", p.name, err)
		}
		p.client.Close()
		p.used = true
	}
	return nil
}

// kill signals all of the processes before it waits for any.
func kill(processes ...*process) {
	for _, p := range processes {
		if p.child != nil {
			p.child.Signal(syscall.SIGKILL)
		}
	}
	for _, p := range processes {
		if p.child != nil {
			<-p.child.Done()
			p.child, p.paused = nil, false
		}
	}
}

// stop ends a running process with SIGTERM, which must go cleanly.
func (r *run) stop(ctx context.Context, p *process) error {
	p.resume()
	if err := r.await(ctx, p.name+" to answer", func(ctx context.Context) error {
		_, err := p.client.Status(ctx) // before that, it may not handle signals
		return err
	}); err != nil {
		return err
	}
	if err := p.child.Stop(ctx, r.patience); err != nil {
		return fmt.Errorf("stop %s: %w", p.name, err)
	}
	p.child = nil
	return nil
}

func names(processes []*process) string {
	var all []string
	for _, p := range processes {
		all = append(all, p.name)
	}
	return strings.Join(all, ",")
}
