package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coincide-bft/coincide/node"
)

func killAll(nodes ...*process) {
	for _, p := range nodes {
		p.signal(syscall.SIGKILL)
	}
	for _, p := range nodes {
		p.exit()
	}
}

func TestKillingMoreThanFAndThenAll(t *testing.T) {
	t.Parallel()
	_, nodes := newNetwork(t, 4)
	startAll(nodes...)
	load := startLoad(t, nodes...)
	goOn := func(victims ...*process) {
		startAll(victims...)
		nodes[0].reach(nodes[0].status().Height + 5)
	}
	// Two that are left vote in a height that they cannot finish.
	strand := func() {
		killAll(nodes[2:]...)
		nodes[0].await("is stuck in a height", func(s node.Status) bool {
			return s.State == node.Isolated && slices.ContainsFunc(s.Steps, func(step node.Step) bool { return len(step.Voters) > 0 })
		})
	}
	goOn()
	strand()
	goOn(nodes[2:]...)

	strand()
	killAll(nodes[:2]...)
	goOn(nodes...)

	for range 2 { // all at once, wherever the load has them
		killAll(nodes...)
		goOn(nodes...)
	}
	load.audit(nodes...)
	wantNoEquivocation(nodes...)
}

func TestAHomeRunsOnce(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 1)
	startAll(nodes...)
	d.fails("run --home node0 "+strings.Join(d.seat(1, "").portFlags(), " "), "node0/data", "in use by another node")
	nodes[0].commit("unharmed")
	d.coincide("backup --home node0 --out copy") // its socket is unharmed too
	nodes[0].stop(syscall.SIGINT)
}

func TestACopyOfAHomeIsNoticed(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 4)
	startAll(nodes...)
	nodes[3].commit("before")
	nodes[3].stop(syscall.SIGTERM)
	d.run("cp", "-Rp", "node3", "twin")
	startAll(nodes[3])
	load := startLoad(t, nodes[:3]...)
	twin := d.seat(4, "twin")
	twin.start(twin.portFlags()...)

	const warning = "a second copy is running"
	eventually(t, "one of the two reports the other", func() bool {
		return slices.ContainsFunc([]*process{twin, nodes[3]}, func(p *process) bool {
			return strings.Contains(p.log(), warning) && strings.Contains(fmt.Sprint(p.status().Warnings), warning)
		})
	})
	twin.stop(syscall.SIGTERM)
	load.audit(nodes...)
}

func TestAMisspeltKeyIsNamed(t *testing.T) {
	t.Parallel()
	d, _ := newNetwork(t, 1)
	d.write("node0/config.toml", "# mine\n\nkeep_block = 5\n"+d.read("node0/config.toml"))
	d.fails("run --home node0", "node0/config.toml: line 3", `"keep_block"`, "keep_blocks")
}

func TestANodeThatFailsExitsWithOne(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 4)
	d.coincide("join --home node3 --trust 1:%s", strings.Repeat("ab", 32))
	startAll(nodes[:3]...)
	nodes[0].commit("another-history")
	d.fails("run --home node3", "the node failed", "1:abab")
}

func TestBackupOfARunningNode(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 4)
	// The socket's path is longer than the system takes.
	victim, long := nodes[3], strings.Repeat("long", 30)
	check(t, os.Rename(d.path(victim.home), d.path(long)))
	victim.home = long
	startAll(nodes...)
	load := startLoad(t, nodes[:3]...)
	victim.reach(5)
	d.coincide("backup --home %s --out copy", long)
	d.fails("backup --out copy --home "+long, "new or empty")
	victim.reach(victim.status().Height + 5)
	killAll(victim)

	check(t, os.RemoveAll(d.path(long+"/data")))
	var restored uint64
	_, err := fmt.Sscanf(d.coincide("restore --home %s --from copy", long), long+" has the chain through block %d", &restored)
	if err != nil || restored < 5 {
		t.Errorf("the restored home has %d blocks (%v)", restored, err)
	}
	startAll(victim)
	load.audit(nodes...)
	killAll(nodes[0])
	victim.commit("needs-its-vote")
	wantNoEquivocation(nodes[1:]...)
}
