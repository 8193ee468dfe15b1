package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/node"
)

// onlyDial has a node listen on nothing.
func (p *process) onlyDial() {
	config := p.home + "/config.toml"
	p.write(config, regexp.MustCompile(`(?m)^listen = .*$`).ReplaceAllString(p.read(config), "listen = []"))
}

// awaitLinks waits until a node has just these links, each written as "name" or "name by relay".
func (p *process) awaitLinks(want ...string) {
	p.t.Helper()
	p.await("has links to "+strings.Join(want, ", "), func(s node.Status) bool {
		var links []string
		for _, link := range s.Links {
			links = append(links, strings.TrimSuffix(link.Name+" by "+link.Relay, " by "))
		}
		return slices.Equal(links, want)
	})
}

// medianCommit has the nodes commit transactions one at a time, and returns the median latency.
func medianCommit(label string, nodes ...*process) time.Duration {
	latencies := make([]time.Duration, 90)
	for i := range latencies {
		p, start := nodes[i%len(nodes)], time.Now()
		if status, answer, err := p.request("/v1/tx?wait=commit", fmt.Sprint(label, i)); status != http.StatusOK {
			p.t.Fatalf("%s does not commit: status %d, %s, %v", p.home, status, answer, err)
		}
		latencies[i] = time.Since(start)
	}
	slices.Sort(latencies)
	median := latencies[len(latencies)/2]
	nodes[0].t.Logf("median commit, %s: %v", label, median.Round(100*time.Microsecond))
	return median
}

// wantUsualSpeed allows for a loaded machine, but not for votes that come only by repair.
func wantUsualSpeed(t *testing.T, relayed, direct time.Duration) {
	t.Helper()
	if relayed > 5*direct+250*time.Millisecond {
		t.Errorf("a commit takes %v relayed, and %v direct", relayed, direct)
	}
}

func TestMembersThatOnlyDial(t *testing.T) {
	_, nodes := newNetwork(t, 4)
	startAll(nodes...)
	nodes[2].awaitLinks("node0", "node1", "node3")
	direct := medianCommit("direct", nodes[2:]...)
	redial := func(p *process) {
		p.stop(syscall.SIGTERM)
		p.onlyDial()
		startAll(p)
	}

	redial(nodes[2])
	redial(nodes[3])
	var relay string
	nodes[2].await("has a relayed link", func(s node.Status) bool {
		if len(s.Links) == 3 {
			relay = s.Links[2].Relay
		}
		return relay != ""
	})
	down, left := nodes[0], nodes[1]
	if relay == left.home {
		down, left = left, down
	}
	down.stop(syscall.SIGTERM)
	nodes[2].awaitLinks(left.home, "node3 by "+left.home)
	wantUsualSpeed(t, medianCommit("two only dial, and their relay is down", nodes[2:]...), direct)
	if text := left.coincide("status --home node2"); !strings.Contains(text, left.home+", node3 (relayed by "+left.home+")") {
		t.Errorf("the status does not tell the links apart:\n%s", text)
	}

	down.onlyDial()
	startAll(down)
	down.awaitLinks(left.home, "node2 by "+left.home, "node3 by "+left.home)
	wantUsualSpeed(t, medianCommit("three only dial", down, nodes[2], nodes[3]), direct)
}

func TestNewcomerThatOnlyDialsJoins(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 4)
	for _, p := range nodes[1:] {
		p.onlyDial()
	}
	startAll(nodes...)
	newcomer := d.newcomer(4, "new", nodes[0])
	newcomer.onlyDial()
	newcomer.start()
	approve(nodes, "add new/member.json", 1)
	newcomer.awaitLinks("node0", "node1 by node0", "node2 by node0", "node3 by node0")
	nodes[3].stop(syscall.SIGTERM) // so that its votes are needed
	newcomer.commit("from-the-newcomer")
}
