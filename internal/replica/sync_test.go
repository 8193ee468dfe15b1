package replica

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
)

const never = 1000 * time.Hour

// A server gives the time that it takes for each block that it sends, counted from 0.
type server func(sent int) time.Duration

func steady(each time.Duration) server { return func(int) time.Duration { return each } }

// A race is a syncer against servers that all claim a chain.
type race struct {
	syncer
	servers map[wire.Peer]server
	sent    map[wire.Peer]int
	arrives map[FetchID]time.Time // each fetch's next block
	next    uint64
}

func newRace(seed, tip uint64, servers ...server) *race {
	r := &race{servers: map[wire.Peer]server{}, sent: map[wire.Peer]int{}, arrives: map[FetchID]time.Time{}, next: 1}
	r.syncer = syncer{out: &output{now: start}, peers: new(peers), rand: rand.New(rand.NewPCG(seed, 0)), changed: true}
	for i, s := range servers {
		p := r.peers.get(wire.Peer(fmt.Sprint(i)))
		p.links, p.tip, r.peers.linked, r.servers[p.id] = 1, &wire.Tip{Height: tip, Oldest: 1}, append(r.peers.linked, p), s
	}
	return r
}

// run returns how long it takes to get so many blocks, over links with a round trip.
func (r *race) run(blocks uint64, roundTrip time.Duration) time.Duration {
	for r.next <= blocks && r.out.now.Sub(start) < time.Hour {
		r.plan(r.next, 0)
		effects := r.out.take()
		for _, f := range effects.Fetch {
			r.arrives[f.ID] = r.out.now.Add(roundTrip + r.servers[f.Peer](r.sent[f.Peer]))
		}
		var first *fetch
		wake := start.Add(never)
		if !effects.Wake.IsZero() {
			wake = effects.Wake
		}
		for _, f := range r.fetches {
			if r.arrives[f.ID].Before(wake) {
				first, wake = f, r.arrives[f.ID]
			}
		}
		if r.out.now = wake; first == nil {
			continue
		}
		r.sent[first.Peer]++
		r.arrives[first.ID] = wake.Add(r.servers[first.Peer](r.sent[first.Peer]))
		r.came(first, &chain.Block{Header: chain.Header{Height: first.next}}, r.next)
		for b, _ := r.take(r.next); b != nil; b, _ = r.take(r.next) {
			r.next++
		}
	}
	return r.out.now.Sub(start)
}

func TestSyncGoesAtTheSpeedOfTheGoodPeers(t *testing.T) {
	const blocks, each = 3000, 5 * time.Millisecond
	for name, bad := range map[string]server{
		"silent":                  steady(never),
		"slow":                    steady(900 * time.Millisecond),
		"just within grace":       steady(syncGrace - time.Millisecond),
		"just within slack":       steady(syncSlack*each - 1),
		"fast, and then slow":     func(sent int) time.Duration { return time.Duration(min(sent/300, 1)*200+1) * time.Millisecond },
		"three times slower each": func(sent int) time.Duration { return time.Millisecond << min(max(sent-firstSpan, 0)/2, 30) },
		"fast, and then silent":   func(sent int) time.Duration { return time.Microsecond + time.Duration(min(sent/firstSpan, 1))*never },
		"ever slower":             func(sent int) time.Duration { return time.Duration(sent*sent) * time.Microsecond },
	} {
		for _, roundTrip := range []time.Duration{time.Millisecond, 300 * time.Millisecond} {
			for seed := range uint64(5) {
				alone := newRace(seed, blocks, steady(each), steady(each)).run(blocks, roundTrip)
				took := newRace(seed, blocks, steady(each), steady(each), bad).run(blocks, roundTrip)
				if alone > 2*blocks*each || took > alone*5/4 {
					t.Errorf("%s, round trip %v, seed %d: %v, and %v without it", name, roundTrip, seed, took, alone)
				}
			}
		}
	}
}

func TestSyncUsesSeveralThinLinksAndWastesLittle(t *testing.T) {
	const blocks, each = 300, 400 * time.Millisecond
	r := newRace(1, blocks, steady(each), steady(each), steady(each))
	took, sent := r.run(blocks, 50*time.Millisecond), r.sent["0"]+r.sent["1"]+r.sent["2"]
	if took > blocks*each*2/5 || sent > blocks*11/10 {
		t.Errorf("%d blocks took %v, and %d were sent", blocks, took, sent)
	}
}

func TestSyncOutlastsManySilentPeers(t *testing.T) {
	servers := []server{steady(time.Millisecond)}
	for range 2 * maxFetches {
		servers = append(servers, steady(never))
	}
	for seed := range uint64(20) {
		if took := newRace(seed, 100, servers...).run(100, time.Millisecond); took > time.Duration(len(servers))*(syncGrace+10*time.Millisecond) {
			t.Errorf("seed %d: %v", seed, took)
		}
	}
}

func TestOneLiarCannotSayThatBlocksArePruned(t *testing.T) {
	for pruned, want := range []uint64{0, 0, 50} {
		r := newRace(1, 0, nil, nil, nil)
		for _, p := range r.peers.linked[:pruned] {
			p.tip = &wire.Tip{Height: 100, Oldest: 50}
		}
		if r.plan(1, 0); r.oldest != want {
			t.Errorf("with %d of 3 peers pruned, the oldest block is said to be %d", pruned, r.oldest)
		}
	}
}

func TestOnlyTimeWipesFailuresOut(t *testing.T) {
	r := newRace(1, 5, nil, nil)
	failed := r.peers.linked[0]
	failed.pace = time.Nanosecond
	failed.blame(start.Add(-time.Second))
	if sources, _ := r.sources(1); len(sources) != 2 || sources[0] == failed {
		t.Error("the peer that failed is still preferred")
	}
	if failures := failed.recentFailures(start.Add(2 * longestRest)); failures != 0 {
		t.Errorf("%d old failures still count", failures)
	}
}

// Two peers take turns in claiming a block that nobody has. That must not make the node
// wait any longer for them once a correct peer has it.
func TestFalseClaimsEarnNoPatience(t *testing.T) {
	r := newRace(1, 1000, steady(never), steady(never), steady(time.Millisecond))
	correct := r.peers.linked[2]
	correct.tip = &wire.Tip{Oldest: 1}
	for range 20 {
		r.plan(1, 0)
		r.out.now = r.out.now.Add(time.Second)
		if r.plan(1, 0); len(r.fetches) > 0 {
			r.drop(r.fetches[0], false)
		}
	}
	for _, f := range r.out.take().Fetch {
		r.arrives[f.ID] = start.Add(never)
	}
	correct.tip.Height, r.changed = 1, true
	if before := r.out.now.Sub(start); r.run(1, 0)-before > 2*syncGrace {
		t.Errorf("the block came after %v", r.out.now.Sub(start)-before)
	}
}

func TestOneFalseTipDoesNotKeepTheNodeCatchingUp(t *testing.T) {
	r := newRace(1, 20, steady(time.Millisecond), steady(2*time.Millisecond), steady(2*time.Millisecond))
	r.peers.linked[0].tip.Height = 1000
	r.servers["0"] = func(sent int) time.Duration { return time.Duration(sent/20)*never + time.Millisecond }
	r.run(firstSpan/2, 0)
	if r.plan(r.next, 0); r.target != 20 {
		t.Errorf("on its way, the target is %d", r.target)
	}
	r.out.now = r.out.now.Add(time.Millisecond)
	r.next = 21
	if r.plan(r.next, 0); r.target != 0 {
		t.Errorf("with every block, the target is %d", r.target)
	}
}

// A silent peer has the first blocks, and the correct one has run into a later epoch.
func TestAPeerThatIsStuckAtAnEpochStillServesTheBlocksBefore(t *testing.T) {
	r := newRace(1, 20, steady(never), steady(time.Millisecond))
	correct := r.peers.linked[1]
	correct.stuckAt, correct.pace = 9, time.Millisecond
	if took := r.run(8, 0); took > 2*syncGrace {
		t.Errorf("they came after %v", took)
	}
}
