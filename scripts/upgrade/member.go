//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/scripts/internal/child"
	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// A member is a home, and the node that runs on it.
type member struct {
	name   string
	home   string
	client *client.Client
	env    []string // settings beside its config.toml

	version release.Version
	process *child.Process // nil while it is down
	height  uint64         // when it last stopped
}

func newMember(dir, name string, httpPort int) (*member, error) {
	c, err := client.New(fmt.Sprint("127.0.0.1:", httpPort), client.Config{})
	return &member{name: name, home: filepath.Join(dir, name), client: c}, err
}

func (m *member) String() string {
	if m.process == nil {
		return m.name + " (down)"
	}
	return fmt.Sprintf("%s (%s)", m.name, m.version.Name)
}

func (m *member) logPath() string { return m.home + ".log" }

func (m *member) status(ctx context.Context) (node.Status, error) {
	return m.client.Status(ctx)
}

func (m *member) close() {
	if m.process != nil {
		m.process.Signal(syscall.SIGKILL)
		<-m.process.Done()
	}
	m.client.Close()
}

// start runs version v on the member's home, and waits until it answers.
func (r *run) start(ctx context.Context, m *member, v release.Version) (err error) {
	cmd := exec.Command(v.Program, "run", "--home", m.home)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "COINCIDE_") })
	if cmd.Env = append(cmd.Env, m.env...); v == r.released {
		cmd.Env = append(cmd.Env, "GORACE=exitcode=0 atexit_sleep_ms=0") // no change could fix a data race in it
	}
	if m.process, err = child.Start(cmd, m.logPath(), r.fail); err != nil {
		return fmt.Errorf("start %s: %w", m.name, err)
	}
	m.version = v
	s, err := r.awaitStatus(ctx, m, "answer", func(node.Status) bool { return true })
	if err == nil && s.Height < m.height {
		err = fmt.Errorf("%v opens at block %d, but had block %d when it stopped", m, s.Height, m.height)
	}
	return err
}

// stop inspects a member first, because a node counts its bans only since it started.
func (r *run) stop(ctx context.Context, m *member) (err error) {
	if m.height, err = r.inspect(ctx, m); err != nil {
		return err
	}
	if err := m.process.Stop(ctx, r.patience); err != nil {
		return fmt.Errorf("stop %v: %w", m, err)
	}
	m.process = nil
	m.client.Close()
	return nil
}
