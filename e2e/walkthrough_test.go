package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
)

// The page's commands run as they stand, but for their ports.
func TestTheWalkthrough(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	out := d.runPage(readPage(t, "testnet.md").blocks("sh"))
	// Heights are left open, since an empty block may come before any transaction.
	last := fmt.Sprint(chain.TxID([]byte("alice is back")), "  height ")
	for _, want := range []string{"dave is a founder", "is final (transactions: 1)", `"without alice"`, last} {
		if !strings.Contains(out, want) {
			t.Errorf("the output lacks %q:\n%s", want, out)
		}
	}
	d.wantCleanLogs("alice", "bob", "carol", "dave")
}

func TestTheSwarmScript(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	script, err := filepath.Abs("../scripts/swarm.sh")
	check(t, err)
	d.env = append(d.env, "COINCIDE="+program, "SWARM_DIR=my swarm")
	t.Cleanup(func() { d.run(script, "down") })
	wantRunning := func(count int) {
		t.Helper()
		if out := d.run(script, "status"); strings.Count(out, "/p2p/") != count || strings.Count(out, "down") != 4-count {
			t.Fatalf("want %d nodes running:\n%s", count, out)
		}
	}

	if out := d.run(script, "up", "4", "--base-port", strconv.Itoa(d.base)); !strings.Contains(out, fmt.Sprint("http://127.0.0.1:", d.base+7)) {
		t.Errorf("up prints:\n%s", out)
	}
	d.run(script, "kill", "3")
	wantRunning(3)
	d.run(program, "submit", "--home", "my swarm/node0", "--wait", "hello")

	// Another process has come by the pid of node 3.
	bystander := d.command(t.Context(), "sleep", "600")
	check(t, bystander.Start())
	d.write("my swarm/node3.pid", strconv.Itoa(bystander.Process.Pid))
	d.run(script, "restart", "3")
	wantRunning(4)
	check(t, bystander.Process.Signal(os.Interrupt))
	if err := bystander.Wait(); err == nil || !strings.Contains(err.Error(), "interrupt") {
		t.Errorf("the script signalled a process that was not its own: %v", err)
	}
	if out := d.run(script, "logs", "3"); strings.Count(out, "msg=started") != 2 {
		t.Errorf("node 3 logs:\n%s", out)
	}

	d.run(script, "down")
	wantRunning(0)
	for i := range 4 {
		if _, _, err := d.seat(i, "").request("/healthz", ""); err == nil {
			t.Errorf("node %d still answers", i)
		}
	}

	d.write("my swarm/node2/config.toml", "nonsense = 1")
	if _, stderr, status := d.try(script, "up"); status != 1 || !strings.Contains(stderr, `"nonsense"`) {
		t.Errorf("with a broken node, up exits with %d: %s", status, stderr)
	}
	wantRunning(0)
}
