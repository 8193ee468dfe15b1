package e2e

import (
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coincide-bft/coincide/node"
)

func TestAChainGrowsFromOneWithoutForce(t *testing.T) {
	t.Parallel()
	d, members := newNetwork(t, 1)
	startAll(members...)
	for i, name := range []string{"bob", "carol", "dave"} {
		p, add := d.newcomer(i+1, name, members[0]), "add "+name+"/member.json"
		if i == 0 {
			d.fails("members "+add+" --home node0", "cannot reach bob", "--force")
		}
		p.start()
		p.await("waits to be admitted", func(s node.Status) bool { return s.Role == node.Observer })
		askers := slices.Clone(members)
		slices.Reverse(askers) // first those whose address the newcomer lacks
		approve(askers, add, uint64(i+1))
		members = append(members, p)
		for _, m := range members {
			m.await("is a member with all its links", func(s node.Status) bool { return s.Role == node.Member && s.Peers == i+1 })
		}
	}
	members[3].commit("four")
}

func TestAChangeThatWouldHaltTheChainNeedsForce(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 4)
	startAll(nodes...)
	erin := d.newcomer(4, "erin", nodes[0])
	nodes[3].stop(syscall.SIGTERM)
	for _, p := range nodes[:3] {
		p.await("misses only node3", func(s node.Status) bool { return slices.Equal(s.Unreachable, []string{"node3"}) })
	}
	d.fails("members add erin/member.json --home node1", "needs 4 of its 5", "cannot reach node3, erin", "--force")
	d.fails("members remove node2 --home node1", "needs 3 of its 3", "cannot reach node3.")
	d.fails("members replace node2 erin/member.json --home node1", "cannot reach erin, node3")
	if m := get[node.Membership](nodes[1], "/v1/members"); len(m.Proposed) != 0 || m.Approving != nil {
		t.Fatalf("a refused change was approved: %+v", m)
	}
	d.coincide("members replace node3 erin/member.json --home node1")
	d.coincide("members add erin/member.json --home node1 --force")
	if out := d.coincide("members list --home node1"); !strings.Contains(out, "node1 approved it ") || !strings.Contains(out, " ago\n") {
		t.Errorf("the list has no age:\n%s", out)
	}
	if out := d.coincide("members withdraw --home node1"); !strings.Contains(out, "no longer approves this: add erin") {
		t.Errorf("withdrawing: %s", out)
	}
	if out := d.coincide("members withdraw --home node1"); !strings.Contains(out, "has no approval") {
		t.Errorf("withdrawing again: %s", out)
	}
	erin.start()
	erin.status()
	approve([]*process{nodes[1], nodes[0], nodes[2]}, "add erin/member.json", 1)
	nodes[1].commit("with-erin")
}

// interrupt ends a command with SIGINT once it has said why it waits, and returns what it says then.
func (d *desk) interrupt(line string) string {
	d.t.Helper()
	stderr, err := os.Create(d.path("command.log"))
	check(d.t, err)
	defer stderr.Close()
	cmd := d.command(d.t.Context(), program, strings.Fields(line)...)
	cmd.Stderr = stderr
	check(d.t, cmd.Start())
	var before string
	eventually(d.t, line+" says why it waits", func() bool {
		before = d.read("command.log")
		return strings.Contains(before, "accepted, and waiting for a block. The node is isolated: no quorum")
	})
	check(d.t, cmd.Process.Signal(os.Interrupt))
	if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 1 {
		d.t.Errorf("%s: status %d", line, cmd.ProcessState.ExitCode())
	}
	return strings.TrimPrefix(d.read("command.log"), before)
}

func TestAnInterruptedCommandSaysWhatIsAccepted(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 2)
	startAll(nodes...)
	nodes[1].stop(syscall.SIGTERM)
	nodes[0].await("has no quorum", func(s node.Status) bool { return s.State == node.Isolated })
	for _, c := range []struct{ line, next string }{
		{"submit --wait hello", "submit the same again"},
		{"members remove node1", "coincide members withdraw"},
		{"members withdraw", "Run this again"},
	} {
		last := d.interrupt(c.line + " --home node0")
		if !strings.Contains(last, "is accepted") || !strings.Contains(last, "cannot reach node1") || !strings.Contains(last, c.next) {
			t.Errorf("%s: %s", c.line, last)
		}
	}
	nodes[0].signal(syscall.SIGKILL)
	nodes[0].exit()
	startAll(nodes...)
	nodes[0].await("has committed what it accepted", func(s node.Status) bool { return s.Height > 0 && s.PendingTxs == 0 })
	eventually(t, "the withdrawal is committed", func() bool {
		m := get[node.Membership](nodes[0], "/v1/members")
		return !m.Withdrawing && m.Approving == nil && len(m.Proposed) == 0
	})
}
