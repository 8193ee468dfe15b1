package e2e

import (
	"flag"
	"os"
	"path/filepath"
	"testing"
)

var everyKill = flag.Bool("every-kill", false, "kill the node, the application and both, before and after each kind of call")

// traps returns every way to kill at some calls.
func traps(calls ...string) (all []trap) {
	for _, call := range calls {
		for _, after := range []bool{false, true} {
			all = append(all, trap{call, after, true, false}, trap{call, after, false, true}, trap{call, after, true, true})
		}
	}
	return all
}

func needEveryKill(t *testing.T) {
	if !*everyKill {
		t.Skip("it needs -every-kill")
	}
	t.Parallel()
}

// suffer has a member killed under load, and waits until it is back.
func (m *member) suffer(kill trap) {
	m.t.Log(kill)
	m.await("a transaction is accepted", m.send)
	if m.set(kill); kill.call == "Info" {
		m.kill(true, false)
	}
	m.await("the trap springs: "+kill.String(), func() bool {
		m.send()
		return m.sprung()
	})
	m.reach(m.ledger.tally().height + 1)
}

func TestKillsLoseNothing(t *testing.T) {
	t.Parallel()
	kills := []trap{
		{"Commit", false, true, false}, {"FinalizeBlock", true, true, false}, {"FinalizeBlock", true, false, true},
		{"Commit", true, true, true}, {"CheckTx", true, true, false},
	}
	apps := map[string]application{"kvstore": kvStore}
	if *everyKill {
		kills = traps("Info", "CheckTx", "PrepareProposal", "ProcessProposal", "FinalizeBlock", "Commit")
		apps["end-to-end"] = endToEnd("persist_interval = 3\n") // so blocks are replayed
	}
	for name, app := range apps {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, app, smallBlocks, brisk)
			n.members[0].set(trap{"InitChain", true, true, false})
			n.reach(1)
			for i, kill := range kills {
				n.members[i%4].suffer(kill)
			}
			n.settle()
		})
	}
}

func TestKillsAtInitChain(t *testing.T) {
	needEveryKill(t)
	for kills := traps("InitChain"); len(kills) > 0; kills = kills[3:] {
		t.Run("", func(t *testing.T) {
			n := newNetwork(t, endToEnd(""), "", brisk)
			for i, kill := range kills[:3] {
				n.members[i].set(kill)
			}
			n.reach(1)
			n.load(1)
			n.settle()
			for _, m := range n.members {
				if !m.sprung() {
					t.Errorf("member %d had no InitChain", m.index)
				}
			}
		})
	}
}

func TestKillsAtSnapshotCalls(t *testing.T) {
	needEveryKill(t)
	n := newPrunedNetwork(t)
	for i, kill := range traps("ListSnapshots", "LoadSnapshotChunk") {
		n.members[i%4].suffer(kill)
	}
	newcomer := n.admit()
	for _, kill := range append(traps("OfferSnapshot", "ApplySnapshotChunk"), traps("FinalizeBlock")...) {
		t.Log("a newcomer's ", kill)
		newcomer.set(kill)
		n.await("the trap springs", newcomer.sprung)
		n.reach(n.ledger.tally().height + 1)
		newcomer.kill(true, true)
		must(t, os.RemoveAll(newcomer.appDir()))
		must(t, os.RemoveAll(filepath.Join(newcomer.home, "data")))
	}
	n.reach(n.ledger.tally().height + 1)
	n.load(1)
	n.settle()
}
