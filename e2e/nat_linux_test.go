package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// found starts a member on each machine, from a new home with the default addresses. All are told only
// where the first is.
func (w *internet) found(machines ...machine) (nodes []*process) {
	var cards []string
	for i, m := range machines {
		p := w.seat(i, fmt.Sprint("node", i))
		w.place(p, i, m)
		w.coincide("init --home %s --name %s --http %s", p.home, p.home, strings.TrimPrefix(p.url(), "http://"))
		nodes, cards = append(nodes, p), append(cards, p.home+"/member.json")
	}
	w.coincide("genesis --out genesis.json %s", strings.Join(cards, " "))
	w.coincide("join --home node0 --genesis genesis.json")
	nodes[0].start()
	for _, p := range nodes[1:] {
		w.coincide("join --home %s --genesis genesis.json --peer /ip4/%s/tcp/4001/p2p/%s", p.home, outerIP(0), nodes[0].status().PeerID)
	}
	startAll(nodes[1:]...)
	return nodes
}

// awaitMesh waits for every link. Those between all but the first node end in suffix.
func awaitMesh(nodes []*process, suffix string) {
	for _, p := range nodes[1:] {
		want := []string{nodes[0].home}
		for _, other := range slices.DeleteFunc(slices.Clone(nodes[1:]), func(other *process) bool { return other == p }) {
			want = append(want, other.home+suffix)
		}
		p.awaitLinks(want...)
	}
}

func TestThreeOfFourBehindNAT(t *testing.T) {
	w := newInternet(t)
	nodes := w.found(open, behindNATWithoutUDP, behindNATWithoutUDP, behindNATWithoutUDP)
	awaitMesh(nodes, " by node0")
	relayed := medianCommit("relayed", nodes[1:]...)

	l := startLoad(t, nodes...)
	for i := 1; i < len(nodes); i++ {
		w.setRouter(i, behindNAT)
	}
	awaitMesh(nodes, "")
	l.audit(nodes...)
	wantUsualSpeed(t, relayed, medianCommit("direct, through punched holes", nodes[1:]...))

	nodes[0].stop(syscall.SIGTERM)
	medianCommit("without the relay", nodes[1:]...)
}

func TestCloudMachinesAreFoundWithoutAnnouncing(t *testing.T) {
	nodes := newInternet(t).found(open, inCloud, inCloud, behindNATWithoutUDP)
	awaitMesh(nodes, "")
	nodes[0].stop(syscall.SIGTERM)
	medianCommit("without the first", nodes[1:]...)
}
