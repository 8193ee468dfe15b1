package p2p

import (
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestASurveySeesOnlyANewcomerThatRunsNow(t *testing.T) {
	t.Parallel()
	c := newCast(t, 3)
	nodes := c.swarm(2, nil)
	eventually(t, "the members link", linked(nodes...))
	newcomer := c.start(2, c.members(2), Config{Peers: nodes[0].at()})
	for _, n := range nodes { // it knows the address of one
		eventually(t, "the newcomer is seen", func() bool {
			absent, unknown := n.Survey(t.Context(), c.ids, 3)
			return len(absent)+len(unknown) == 0
		})
	}
	must(t, newcomer.Close())
	eventually(t, "the newcomer is missed", func() bool {
		absent, _ := nodes[1].Survey(t.Context(), c.ids, 3)
		return slices.Equal(absent, c.ids[2:])
	})
}

func TestASurveyKnowsWhatAnOldMemberCannotTell(t *testing.T) {
	t.Parallel()
	c := newCast(t, 4)
	old := c.build(0, c.members(3), Config{})
	old.host.RemoveStreamHandler(old.sightingProtocol())
	must(t, old.Start())
	n := c.start(1, c.members(3), Config{Peers: old.at()})
	eventually(t, "it knows the other's protocols", func() bool { return n.speaks(old.self, n.heartbeatProtocol()) })
	if absent, unknown := n.Survey(t.Context(), c.ids, 3); !slices.Equal(absent, c.ids[2:3]) || !slices.Equal(unknown, c.ids[3:]) {
		t.Errorf("%v are absent, and %v unknown", absent, unknown)
	}
}

func TestASurveyOfALargeSetDialsBeyondItsLinks(t *testing.T) {
	t.Parallel()
	c := newCast(t, MaxFullMesh+1)
	roster := c.members(len(c.ids))
	n := c.start(0, roster, Config{})
	distant := c.build(12, roster, Config{})
	must(t, listen(distant.host, distant.cfg.Listen)) // it never dials
	n.mu.Lock()
	n.stateOf(distant.self).heard = distant.host.Addrs()
	n.mu.Unlock()
	if absent, _ := n.Survey(t.Context(), []peer.ID{n.self, distant.self}, 2); len(absent) != 0 {
		t.Errorf("%v are absent", absent)
	}
}

func TestASurveyTellsAnOutdatedMemberFromOneThatIsDown(t *testing.T) {
	t.Parallel()
	c := newCast(t, 5) // the fourth never runs, and the fifth is no member
	old := c.build(0, c.members(4), Config{})
	old.host.RemoveStreamHandler(old.rulesProtocol())
	must(t, old.Start())
	n := c.start(1, c.members(4), Config{Peers: old.at()})
	eventually(t, "the members link", linked(old, n, c.start(2, c.members(4), Config{Peers: n.at()})))
	eventually(t, "it knows how each stands", func() bool {
		outdated, unconfirmed := n.SurveyRules(t.Context(), c.ids)
		return slices.Equal(outdated, c.ids[:1]) && slices.Equal(unconfirmed, c.ids[3:4])
	})
}
