package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

// A process is a home with a pair of ports, and the node that runs in it now.
type process struct {
	*desk
	home string
	port int // for peers; HTTP is on the next

	// These are set for a node in a network namespace.
	launcher  []string
	transport http.RoundTripper

	cmd   *exec.Cmd
	ended chan struct{}
}

// seat returns the desk's process i, whose log is shown if the test fails.
func (d *desk) seat(i int, home string) *process {
	p := &process{desk: d, home: home, port: d.base + 2*i}
	d.t.Cleanup(func() {
		if p.cmd == nil {
			return
		}
		<-p.ended // the test's context has killed it
		if log := p.log(); d.t.Failed() {
			d.t.Logf("the log of %s ends:\n%s", home, log[max(0, len(log)-4000):])
		}
	})
	return p
}

// newNetwork writes a testnet's homes, and starts none.
func newNetwork(t *testing.T, n int, flags ...string) (*desk, []*process) {
	t.Helper()
	d := newDesk(t)
	d.coincide("testnet init --dir . --nodes %d --base-port %d %s", n, d.base, strings.Join(flags, " "))
	nodes := make([]*process, n)
	for i := range nodes {
		nodes[i] = d.seat(i, fmt.Sprint("node", i))
	}
	return d, nodes
}

// newcomer makes the home of process i, and joins it to a peer's chain.
func (d *desk) newcomer(i int, home string, peer *process) *process {
	d.t.Helper()
	p := d.seat(i, home)
	d.coincide("init --home %s %s", home, strings.Join(p.portFlags(), " "))
	d.coincide("join --home %s --genesis genesis.json --peer %s", home, peer.address())
	return p
}

func startAll(nodes ...*process) {
	for _, p := range nodes {
		p.start()
	}
	for _, p := range nodes {
		p.await("is ready", func(s node.Status) bool { return s.State == node.Idle || s.State == node.Deciding })
	}
}

func (p *process) listen() string { return fmt.Sprint("/ip4/127.0.0.1/tcp/", p.port) }

func (p *process) url() string { return fmt.Sprint("http://127.0.0.1:", p.port+1) }

func (p *process) portFlags() []string {
	return []string{"--listen", p.listen(), "--http", strings.TrimPrefix(p.url(), "http://")}
}

func (p *process) address() string { return p.listen() + "/p2p/" + p.status().PeerID }

func (p *process) log() string { return p.read(p.home + ".log") }

func (p *process) start(flags ...string) {
	p.t.Helper()
	log, err := os.OpenFile(p.path(p.home+".log"), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	check(p.t, err)
	defer log.Close()
	line := slices.Concat(p.launcher, []string{program, "run", "--home", p.home}, flags)
	cmd, ended := p.command(p.t.Context(), line[0], line[1:]...), make(chan struct{})
	cmd.Stderr = log
	check(p.t, cmd.Start())
	p.cmd, p.ended = cmd, ended
	go func() {
		defer close(ended)
		_ = cmd.Wait() // exit reads the status
	}()
}

func (p *process) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

func (p *process) exit() int {
	p.t.Helper()
	eventually(p.t, p.home+" has exited", p.hasEnded)
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) signal(s syscall.Signal) { check(p.t, p.cmd.Process.Signal(s)) }

// stop expects a clean end.
func (p *process) stop(s syscall.Signal) {
	p.t.Helper()
	p.signal(s)
	if status := p.exit(); status != 0 {
		p.t.Fatalf("%s exited with %d on %v", p.home, status, s)
	}
}

func (p *process) request(path, body string) (status int, answer []byte, err error) {
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequest(method, p.url()+path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	response, err := (&http.Client{Transport: p.transport, Timeout: patience}).Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	answer, err = io.ReadAll(response.Body)
	return response.StatusCode, answer, err
}

// get waits until a path is served.
func get[T any](p *process, path string) (value T) {
	p.t.Helper()
	eventually(p.t, p.home+" serves "+path, func() bool {
		if p.hasEnded() {
			p.t.Fatalf("%s has exited", p.home)
		}
		status, answer, err := p.request(path, "")
		if err != nil || status != http.StatusOK {
			return false
		}
		check(p.t, json.Unmarshal(answer, &value))
		return true
	})
	return value
}

func (p *process) status() node.Status { return get[node.Status](p, "/v1/status") }

func (p *process) block(height uint64) *chain.Block {
	return get[*chain.Block](p, fmt.Sprint("/v1/blocks/", height))
}

func (p *process) await(what string, holds func(node.Status) bool) {
	p.t.Helper()
	var last node.Status
	held := false
	defer func() {
		if !held {
			p.t.Logf("the status of %s: %+v", p.home, last)
		}
	}()
	eventually(p.t, p.home+" "+what, func() bool { last = p.status(); return holds(last) })
	held = true
}

func (p *process) reach(height uint64) {
	p.t.Helper()
	p.await(fmt.Sprint("has block ", height), func(s node.Status) bool { return s.Height >= height })
}

func (p *process) awaitLog(text string) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("%s logs %q", p.home, text), func() bool { return strings.Contains(p.log(), text) })
}

// commit submits a transaction with the command, and waits for it.
func (p *process) commit(tx string) node.Receipt {
	p.t.Helper()
	var answer struct{ Receipts []node.Receipt }
	check(p.t, json.Unmarshal([]byte(p.coincide("submit --home %s --wait --json %s", p.home, tx)), &answer))
	return answer.Receipts[0]
}
