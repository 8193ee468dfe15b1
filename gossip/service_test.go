package gossip

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/sortition"
)

// invalidVotes returns, for a member, one vote of each invalid kind.
func (c *cast) invalidVotes() map[string]func(i int) chain.Vote {
	under := func(g *chain.Genesis, set chain.Set, signer int, wanted func(chain.Slot) bool) chain.Vote {
		voter := chain.NewVerifier(g, &set).Voter(c.keys[signer])
		for slot := (chain.Slot{Height: 1, Step: chain.Converge}); ; slot.Height++ {
			if v := voter.Cast(slot, chain.Hash{1}); v != nil && wanted(slot) {
				return v.Vote()
			}
		}
	}
	always := func(chain.Slot) bool { return true }
	return map[string]func(int) chain.Vote{
		"a bad signature": func(i int) chain.Vote {
			v := c.vote(i, 1).Vote()
			v.Signature[0]++
			return v
		},
		"a bad proof": func(i int) chain.Vote {
			v := c.vote(i, 1).Vote()
			v.Proof = c.vote(i, v.Height+1).Proof
			return v
		},
		"no seat": func(i int) chain.Vote {
			wider := c.genesis.Set
			wider.Committee.Lambda = wider.Committee.N - 1
			return under(c.genesis, wider, i, func(slot chain.Slot) bool { return !c.vf.Voter(c.keys[i]).SeatedFor(slot, chain.Hash{1}) })
		},
		"another chain's id": func(i int) chain.Vote {
			other := *c.genesis
			other.Limits.DigestLag++
			return under(&other, other.Set, i, always)
		},
		"a stranger's key": func(i int) chain.Vote {
			usurped, keys := c.genesis.Set, c.keys[c.stranger()]
			usurped.Members = slices.Clone(usurped.Members)
			usurped.Members[i].SigningKey, usurped.Members[i].VRFKey = keys.SigningPublic(), keys.VRFPublic()
			return under(c.genesis, usurped, c.stranger(), always)
		},
	}
}

func TestInvalidVotesAreNeitherCountedNorForwarded(t *testing.T) {
	c := newCast(t, 64, sortition.Policy{Faulty: sortition.FaultyCount(3), Security: 20})
	relay := c.start(1, c.roster(), p2p.Config{})
	sender, witness := c.start(0, c.roster(), relay.spoke()), c.start(2, c.roster(), relay.spoke())
	height := uint64(0)
	relayOne := func() { // behind whatever the relay has forwarded before
		var sent []*chain.Verified
		until(t, "a valid vote is relayed", func() bool {
			if slices.ContainsFunc(sent, witness.has) {
				return true
			}
			v := c.vote(0, height+1)
			sent, height = append(sent, v), v.Height
			sender.Publish(v, nil)
			time.Sleep(50 * time.Millisecond)
			return false
		})
	}
	relayOne()
	neighbours := []int{3, 5, 9, 17, 33} // of the relay
	for name, forge := range c.invalidVotes() {
		i, bans := neighbours[0], relay.Counters().Penalties
		neighbours = neighbours[1:]
		forger, ballot := c.start(i, c.roster(), relay.spoke()), Ballot{Vote: forge(i)}
		until(t, "the forger is linked", func() bool { return relay.hears(forger) && forger.hears(relay) })
		if err := forger.topics.byPhase[chain.PhaseConverge].Publish(t.Context(), encodeBallot(ballot)); err != nil {
			t.Fatal(err)
		}
		until(t, name+" is penalised", func() bool { return relay.Counters().Penalties > bans && !relay.admitted(c.ids[i]) })
		relayOne()
		relay.lock.Lock()
		witness.lock.Lock()
		if slices.ContainsFunc(relay.votes, func(v *chain.Verified) bool { return v.Signer != 0 }) {
			t.Errorf("a vote with %s was counted", name)
		}
		if slices.ContainsFunc(witness.offered, func(v chain.Vote) bool { return v.Signer != 0 }) {
			t.Errorf("a vote with %s was forwarded", name)
		}
		if slices.ContainsFunc(witness.warnings, func(line string) bool { return strings.Contains(line, "tag") }) {
			t.Errorf("gossipsub warned of its tags: %q", witness.warnings)
		}
		witness.lock.Unlock()
		relay.lock.Unlock()
	}
}

// pretending is the roster of a node that takes itself for a member, and so both asks
// for votes and would take them.
func (c *cast) pretending(i int) p2p.Roster {
	return p2p.Roster{Members: []peer.ID{c.ids[0], c.ids[i]}}
}

func TestObserversAndGuestsGetBlocksButNoVotes(t *testing.T) {
	c := newCast(t, 4, sortition.Policy{})
	hub := c.start(0, c.roster(), p2p.Config{})
	member := c.start(1, c.roster(), hub.spoke())
	outsiders := []testNode{c.start(c.observer(), c.pretending(c.observer()), hub.spoke()), c.start(c.guest(), c.pretending(c.guest()), hub.spoke())}
	for _, n := range append(outsiders, member) {
		until(t, "all are linked", func() bool { return n.hears(hub) && hub.hears(n) })
	}
	vote := c.vote(0, 1)
	hub.Publish(vote, nil)
	until(t, "the member has the vote", func() bool { return member.has(vote) })

	hub.lock.Lock()
	hub.blocks = append(hub.blocks, c.block(1))
	hub.lock.Unlock()
	for i, n := range outsiders {
		n.Publish(c.vote(2, 1), nil)
		n.Send(c.ids[0], Message{Votes: []chain.Vote{c.vote(3, 1).Vote()}, Tip: new(wire.Tip)})
		until(t, "its message is read", func() bool { return hub.tipsHeard() > i })
		var got []*chain.Block
		err := n.Fetch(t.Context(), c.ids[0], 1, 1, func(b *chain.Block) (bool, error) { got = append(got, b); return true, nil })
		if err != nil || len(got) != 1 {
			t.Errorf("an outsider got %d blocks: %v", len(got), err)
		}
		if held := n.holds(); held != (holdings{}) {
			t.Errorf("an outsider got %+v", held)
		}
	}
	if held := hub.holds(); held != (holdings{}) {
		t.Errorf("the member took something from an outsider: %+v", held)
	}
}

func TestStrangerOnAnEmbeddersHostIsServedNothing(t *testing.T) {
	c := newCast(t, 4, sortition.Policy{})
	key := must(crypto.UnmarshalEd25519PrivateKey(c.keys[0].IdentityKey()))
	open := must(libp2p.New(libp2p.Identity(key), libp2p.Transport(tcp.NewTCPTransport), libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
		libp2p.DisableRelay(), libp2p.DisableMetrics()))
	t.Cleanup(func() { _ = open.Close() })
	hub := c.start(0, c.roster(), p2p.Config{Host: open})
	stranger := c.build(c.stranger(), c.pretending(c.stranger()), p2p.Config{})
	if err := stranger.host.Connect(t.Context(), hub.spoke().Peers[0]); err != nil {
		t.Fatal(err)
	}
	for _, kind := range []streamKind{controlStream, batchStream, syncStream, meshStream} {
		stream, reset, err := stranger.open(t.Context(), c.ids[0], kind)
		if err != nil {
			continue // refused before the opening was complete
		}
		_ = stream.SetReadDeadline(time.Now().Add(time.Minute))
		if _, err := stream.Read(make([]byte, 1)); !errors.Is(err, network.ErrReset) {
			t.Errorf("%s: got %v, want a reset", kind, err)
		}
		reset()
	}
	if len(hub.Peers()) > 0 {
		t.Error("the stranger has a link")
	}
}

func TestPeerThatOpensStreamsTooFastIsBanned(t *testing.T) {
	c := newCast(t, 4, sortition.Policy{})
	n := c.build(0, c.roster(), p2p.Config{})
	opened := 0
	for n.mayOpen(c.ids[1]) {
		opened++
	}
	if opened < meterBurst || n.admitted(c.ids[1]) || !n.mayOpen(c.ids[2]) {
		t.Errorf("after %d streams it is a %v", opened, n.Network.Role(c.ids[1]))
	}
}

func TestFloodIsReadNoFasterThanTheMeterAllows(t *testing.T) {
	c := newCast(t, 4, sortition.Policy{})
	hub := c.start(0, c.roster(), p2p.Config{})
	flooder, vote := c.start(1, c.roster(), hub.spoke()), c.vote(1, 1).Vote()
	until(t, "they are linked", func() bool { return hub.hears(flooder) && flooder.hears(hub) })
	const excess, slack = 200, 20
	for name, send := range map[budget]func(i int){
		gossipBudget: func(i int) { flooder.Publish(c.vote(1, uint64(i+1)), nil) },
		directBudget: func(int) { flooder.Send(c.ids[0], Message{Votes: []chain.Vote{vote}}) },
	} {
		m, start, before := hub.accountOf(c.ids[1]).meters[name], time.Now(), hub.Counters().VotesReceived
		m.mu.Lock()
		m.units, m.at = 0, start
		m.mu.Unlock()
		for i := range excess {
			send(i)
		}
		until(t, "all is read", func() bool { return hub.Counters().VotesReceived >= before+excess })
		// Gossipsub reads a few RPCs ahead of those that it has charged for.
		if took := time.Since(start); took < (excess-slack-32)*time.Second/meterRate {
			t.Errorf("budget %d: %d votes were read in %v", name, excess, took)
		}
	}
}

func TestInspectStripsWhatWouldBeRelayedOrRemembered(t *testing.T) {
	c := newCast(t, 4, sortition.Policy{})
	n := c.build(0, c.roster(), p2p.Config{})
	rpc := func(id string) *pubsub.RPC {
		r := &pubsub.RPC{}
		r.Publish, r.Control = []*pubsubpb.Message{{}}, &pubsubpb.ControlMessage{Ihave: []*pubsubpb.ControlIHave{{MessageIDs: []string{id}}}}
		r.Publish[0].ProtoReflect().SetUnknown([]byte{0x78, 1})
		return r
	}
	id := messageID(&pubsubpb.Message{})
	if r := rpc(id); n.inspect(c.ids[1], r) != nil || len(r.Publish[0].ProtoReflect().GetUnknown()) > 0 {
		t.Error("a member's padding was kept, or its RPC refused")
	}
	if r := rpc(id); n.inspect(c.ids[c.guest()], r) != nil || r.Publish != nil || r.Control != nil {
		t.Error("a guest's votes were kept, or its subscriptions refused")
	}
	if n.inspect(c.ids[1], rpc(id+"x")) == nil || n.inspect(c.ids[c.stranger()], rpc(id)) == nil {
		t.Error("a long id or a stranger was let in")
	}
}

// link gives a node that is not started a link with no connection behind it.
func (n testNode) link(ctx context.Context, id peer.ID) *link {
	l := &link{
		id: id, account: n.accountOf(id), ctx: ctx, inbound: map[streamKind]*inbound{},
		control: newOutbound(controlStream), batches: newOutbound(batchStream),
	}
	n.links[id] = l
	return l
}

func TestABatchPastTheLimitsIsBlamedOnlyIfNoRulesAllowIt(t *testing.T) {
	b := newBench(t)
	large := chain.NewBatch(b.vf.ChainID(), b.keys[1], 1, []chain.Tx{chain.NewTx(make([]byte, 5000))}, nil)
	read := func(data []byte) { _ = b.readBatches(b.from, tape{in: bytes.NewReader(data)}) }
	b.SetLimits(chain.Limits{BatchBytes: 4096})
	if read(framed(large.Encode(), b.batch(2, 2).Encode())); len(b.batches) != 1 || b.batches[0].Sequence() != 2 {
		t.Fatalf("%d batches were taken, and not just the small one", len(b.batches))
	}
	b.SetLimits(b.genesis.Limits)
	if read(framed(large.Encode())); len(b.batches) != 2 || b.Counters().Penalties != 0 {
		t.Fatalf("under larger limits: %d batches and %+v", len(b.batches), b.Counters())
	}
	if read(binary.AppendUvarint(nil, uint64(chain.MaxLimits().BatchBytes)+1)); b.Counters().Penalties != 1 {
		t.Error("a frame that no rules allow went unpunished")
	}
}
