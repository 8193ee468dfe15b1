package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/ports"
	"github.com/coincide-bft/coincide/testnet"
)

const (
	rpcPorts, proxyPorts = 20, 30 // from the base; the nodes' own come first
	patience             = 90 * time.Second
)

// A network is members on loopback. Only the test's goroutine may use it.
type network struct {
	t           *testing.T
	dir         string
	base        int
	application application
	ledger      *ledger
	members     []*member
	accepted    []string // by broadcast_tx_sync; each is KEY=VALUE, with a key of its own
	sent        int
	heeded      map[*process]bool
}

// newNetwork makes four homes. The members start with the first await, and every second one speaks gRPC.
func newNetwork(t *testing.T, app application, genesis string, flags ...string) *network {
	block, err := ports.ClaimWide()
	must(t, err)
	t.Cleanup(block.Release)
	dir, err := os.MkdirTemp(bin, "") // a socket's path must be short
	must(t, err)
	n := &network{t: t, dir: dir, base: block.Base, application: app, ledger: newLedger(), heeded: map[*process]bool{}}
	args := []string{"testnet", "init", "--dir", dir, "--base-port", fmt.Sprint(n.base)}
	if genesis != "" {
		file := filepath.Join(dir, "app.json")
		must(t, os.WriteFile(file, []byte(genesis), 0o600))
		args = append(args, "--app-state", file)
	}
	command(t, args...)
	for range 4 {
		n.add(flags...)
	}
	return n
}

func (n *network) address(port int) string { return fmt.Sprint("127.0.0.1:", n.base+port) }

func (n *network) add(flags ...string) *member {
	i := len(n.members)
	m := &member{
		network: n, index: i, home: filepath.Join(n.dir, testnet.Name(i)), grpc: i%2 == 1, flags: flags,
		checker: &checker{ledger: n.ledger, name: testnet.Name(i), seen: map[string]bool{}},
	}
	var err error
	m.rpc, err = rpchttp.NewWithTimeout("http://"+n.address(rpcPorts+i), "/websocket", uint(patience.Seconds()))
	must(n.t, err)
	m.api, err = client.New(n.address(2*i+1), client.Config{})
	must(n.t, err)
	n.t.Cleanup(m.api.Close)
	n.members = append(n.members, m)
	return m
}

func (n *network) poll(what string, done func() bool) {
	n.t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// await keeps the members running until a condition holds. It fails on a call against the contract.
func (n *network) await(what string, done func() bool) {
	n.t.Helper()
	n.poll(what, func() bool {
		for _, m := range n.members {
			m.tend()
		}
		met := done()
		must(n.t, n.ledger.tally().fault)
		return met
	})
}

// height is the last that the member's application has committed, as its proxy saw it.
func (m *member) height() int64 {
	m.ledger.mu.Lock()
	defer m.ledger.mu.Unlock()
	return m.checker.height
}

// reach waits until every member's RPC shows a height.
func (n *network) reach(height int64) {
	n.t.Helper()
	for _, m := range n.members {
		n.await(fmt.Sprintf("member %d has height %d", m.index, height), func() bool {
			if m.height() < height {
				return false
			}
			status, err := m.rpc.Status(n.t.Context())
			return err == nil && status.SyncInfo.LatestBlockHeight >= height
		})
	}
}

// send gives a member a new transaction, and reports whether it was accepted.
func (m *member) send() bool {
	m.sent++
	tx := fmt.Sprintf("key%d=%0100d", m.sent, m.sent)
	r, err := m.rpc.BroadcastTxSync(m.t.Context(), []byte(tx))
	if err != nil || r.Code != 0 {
		return false
	}
	m.accepted = append(m.accepted, tx)
	return true
}

// load gives each member some transactions.
func (n *network) load(each int) {
	n.t.Helper()
	for _, m := range n.members {
		for range each {
			n.await("a transaction is accepted", m.send)
		}
	}
}

// settle waits for every accepted transaction. Each must be in the chain once, and in every
// application's state, and all must have one app hash.
func (n *network) settle() {
	n.t.Helper()
	n.await("all that was accepted is executed", func() bool {
		executed := n.ledger.tally().executed
		for _, tx := range n.accepted {
			if executed[tx] == 0 {
				return false
			}
		}
		return true
	})
	height := n.ledger.tally().height + 3 // time for a second execution
	n.reach(height)
	for tx, times := range n.ledger.tally().executed {
		if times > 1 {
			n.t.Errorf("%.20s was executed %d times", tx, times)
		}
	}
	for _, m := range n.members {
		for _, tx := range n.accepted {
			key, value, _ := strings.Cut(tx, "=")
			r, err := m.rpc.ABCIQuery(n.t.Context(), "", []byte(key))
			if must(n.t, err); string(r.Response.Value) != value {
				n.t.Fatalf("the application of member %d has %q for %s", m.index, r.Response.Value, key)
			}
		}
	}
	n.t.Logf("%d transactions accepted, %d blocks, calls: %v", len(n.accepted), height, n.ledger.tally().calls)
}
