//go:build linux

package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/coincide-bft/coincide/scripts/internal/child"
)

const (
	members = 4
	// patience is how long any one thing may take, on a busy machine.
	patience = 90 * time.Second
)

// A member's ports.
const (
	peerPort = iota
	httpPort
	rpcPort
	abciPort
	grpcPort
	portsEach
)

type network struct {
	chainBinary, nodeBinary, dir string
	fail                         context.CancelCauseFunc

	members   []*member
	senders   []*account // one for each member, whose validator it runs
	recipient string
}

// A member is a node and its application.
type member struct {
	*network
	name      string
	firstPort int
	prunes    bool
	node, app *child.Process
}

func (m *member) address(port int) string { return fmt.Sprint("127.0.0.1:", m.firstPort+port) }
func (m *member) rpc() string             { return "tcp://" + m.address(rpcPort) }
func (m *member) home() string            { return filepath.Join(m.dir, m.name) }
func (m *member) appHome() string         { return m.home() + "-app" }

func (m *member) startNode() (err error) {
	args := []string{"run", "--home", m.home(), "--abci", "tcp://" + m.address(abciPort), "--rpc", m.address(rpcPort), "--idle-blocks", "300ms"}
	if m.prunes {
		args = append(args, "--keep-blocks", "32")
	}
	m.node, err = child.Start(exec.Command(m.nodeBinary, args...), m.home()+".log", m.fail)
	return err
}

// startApp leaves the REST API off. Without CometBFT the SDK opens no pprof port.
func (m *member) startApp() (err error) {
	args := []string{
		"start", "--home", m.appHome(), "--with-comet=false", "--address", "tcp://" + m.address(abciPort), "--rpc.laddr", m.rpc(),
		"--grpc.address", m.address(grpcPort), "--api.enable=false", "--minimum-gas-prices", "0" + denom,
		"--state-sync.snapshot-interval", "10", "--log_no_color",
	}
	if m.prunes {
		args = append(args, "--min-retain-blocks", "20")
	}
	m.app, err = child.Start(exec.Command(m.chainBinary, args...), m.appHome()+".log", m.fail)
	return err
}

func (m *member) start() error {
	if err := m.startNode(); err != nil {
		return err
	}
	return m.startApp()
}

func (m *member) stop(ctx context.Context) error {
	if err := m.node.Stop(ctx, patience); err != nil {
		return fmt.Errorf("stop %s: %w", m.name, err)
	}
	m.app.Signal(syscall.SIGTERM)
	return ended(ctx, m.app)
}

func ended(ctx context.Context, p *child.Process) error {
	select {
	case <-p.Done():
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(patience):
		return fmt.Errorf("a process that should have ended still runs after %v", patience)
	}
}

func kill(processes ...*child.Process) {
	for _, p := range processes {
		p.Signal(syscall.SIGKILL)
	}
	for _, p := range processes {
		<-p.Done()
	}
}

func (n *network) killAll() {
	for _, m := range n.members {
		for _, p := range []*child.Process{m.node, m.app} {
			if p != nil {
				kill(p)
			}
		}
	}
}
