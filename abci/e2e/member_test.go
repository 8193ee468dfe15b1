package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"

	"github.com/coincide-bft/coincide/client"
)

// A member is a node and its application, which it restarts as a service manager would.
type member struct {
	*network
	index   int
	home    string
	grpc    bool
	flags   []string
	rpc     *rpchttp.HTTP
	api     *client.Client
	checker *checker

	mu        sync.Mutex // a trap springs on the proxy's goroutines
	node, app *process
	proxy     *proxy
	trap      *trap
	// nodeMayEnd and appMayEnd say that the test has given that process a reason.
	nodeMayEnd, appMayEnd bool
	askedToRestart        int // how often the node has said that of the application
}

// A trap kills at the next call of a kind.
type trap struct {
	call      string
	after     bool // the application has seen it
	node, app bool
}

func (t trap) String() string {
	victim := map[[2]bool]string{{true, false}: "node", {false, true}: "application", {true, true}: "both"}[[2]bool{t.node, t.app}]
	return fmt.Sprint(victim, map[bool]string{false: " before ", true: " after "}[t.after], t.call)
}

func (m *member) set(t trap) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.trap = &t
}

func (m *member) sprung() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.trap == nil
}

func (m *member) spring(call string, after bool) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.trap
	if t == nil || t.call != call || t.after != after {
		return false
	}
	m.trap = nil
	m.killLocked(t.node, t.app)
	return true
}

func (m *member) kill(node, app bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.killLocked(node, app)
}

func (m *member) killLocked(node, app bool) {
	if m.nodeMayEnd = true; node {
		m.node.kill()
		m.proxy.cut()
	}
	if app {
		m.appMayEnd = true
		m.app.kill()
		m.proxy.stop()
	}
}

// tend starts what is not running, and restarts the application if the node asks for that.
func (m *member) tend() {
	m.mu.Lock()
	node, app, p := m.node, m.app, m.proxy
	nodeEnded, appEnded, nodeMayEnd, appMayEnd := node == nil || node.ended(), app == nil || app.ended(), m.nodeMayEnd, m.appMayEnd
	m.mu.Unlock()
	switch {
	case node != nil && nodeEnded && !nodeMayEnd || app != nil && appEnded && !appMayEnd:
		m.t.Fatalf("a process of member %d has ended by itself", m.index)
	case !appEnded && nodeEnded:
		p.resume()
		m.startNode()
	case !appEnded && !nodeMayEnd && m.asksForRestart(node):
		m.askedToRestart++
		m.kill(false, true)
		m.startApp()
		m.mu.Lock()
		m.nodeMayEnd = m.node.ended() || m.appMayEnd // it must go on by itself, unless a trap has sprung
		m.mu.Unlock()
	case appEnded && nodeEnded: // a node that has lost its application must end
		m.startApp()
		m.startNode()
	case appEnded && m.heeded[node] && !strings.Contains(node.output(), "msg=started"): // unless it still awaits the restart
		m.startApp()
	}
}

func (m *member) asksForRestart(node *process) bool {
	if m.heeded[node] || !strings.Contains(node.output(), "restart the application") {
		return false
	}
	m.heeded[node] = true
	return true
}

func (m *member) startNode() {
	scheme := map[bool]string{false: "tcp://", true: "grpc://"}[m.grpc]
	m.mu.Lock()
	defer m.mu.Unlock()
	m.node, m.nodeMayEnd = start(m.t, m.dir, "coincide-abci", append([]string{
		"run", "--home", m.home, "--abci", scheme + m.address(proxyPorts+m.index), "--rpc", m.address(rpcPorts + m.index),
	}, m.flags...)...), false
}

func (m *member) appDir() string { return filepath.Join(m.dir, fmt.Sprint("app", m.index)) }

func (m *member) startApp() {
	if m.proxy != nil {
		m.proxy.workers.Wait()
	}
	m.checker.restarted(true)
	socket := m.appDir() + ".sock"
	_ = os.Remove(socket) // of the last run
	must(m.t, os.MkdirAll(m.appDir(), 0o700))
	app := m.application(m, socket, map[bool]string{false: "socket", true: "grpc"}[m.grpc])
	m.poll("an application listens", func() bool {
		conn, err := net.Dial("unix", socket)
		return err == nil && conn.Close() == nil
	})
	listener, err := net.Listen("tcp", m.address(proxyPorts+m.index))
	must(m.t, err)
	p := &proxy{Listener: listener, upstream: socket, checker: m.checker, trap: m.spring}
	m.t.Cleanup(func() {
		p.stop()
		p.workers.Wait()
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.app, m.appMayEnd, m.proxy = app, false, p; m.grpc {
		p.workers.Go(p.serveGRPC)
	} else {
		p.workers.Go(p.serveSocket)
	}
}

// An application starts a member's, at a Unix socket.
type application func(m *member, socket, protocol string) *process

func kvStore(m *member, socket, protocol string) *process {
	return start(m.t, m.dir, "abci-cli", "kvstore", "--address", "unix://"+socket, "--abci", protocol, "--persist", m.appDir())
}

// endToEnd is CometBFT's end-to-end application, with more lines for its configuration.
func endToEnd(settings string) application {
	return func(m *member, socket, protocol string) *process {
		config := m.appDir() + ".toml"
		must(m.t, os.WriteFile(config, fmt.Appendf(nil, "chain_id = 'test'\nlisten = %q\nprotocol = %q\ndir = %q\n%s", "unix://"+socket, protocol, m.appDir(), settings), 0o600))
		return start(m.t, m.dir, "node", config)
	}
}
