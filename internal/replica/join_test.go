package replica

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/keystore"
)

// A newcomer is member 0's replica with no blocks, among scripted peers that have pruned theirs.
// The driver's checks of blocks and chunks are taken to pass, unless a peer lies.
type newcomer struct {
	*Replica
	t       *testing.T
	genesis *chain.Genesis
	cards   []chain.Card // the founders, and then as many others
	servers map[wire.Peer]*offerer
	now     time.Time
	open    map[AskID]*exchange

	downloads []*snapshot.Manifest
	installed *Install
	banned    []wire.Peer
	chunks    int // that have come
}

type offerer struct {
	ends        []*chain.Block
	manifests   []*snapshot.Manifest
	header      *chain.Header
	delay, pace time.Duration
	lies        bool // in chunks
	dialled     bool // it is linked only when the node dials it
	served      int
}

type exchange struct {
	Ask
	due  time.Time
	sent int
}

const joinTick = 10 * time.Millisecond

func newNewcomer(t *testing.T, founders int, configure func(*newcomer, *Config)) *newcomer {
	n, random := &newcomer{t: t, now: start, servers: map[wire.Peer]*offerer{}, open: map[AskID]*exchange{}}, rand.NewChaCha8([32]byte{2})
	var own *keystore.Keys
	for i := range 2 * founders {
		keys := must(keystore.Generate(random))
		if n.cards = append(n.cards, must(chain.NewCard(fmt.Sprintf("m%03d", i), keys))); i == 0 {
			own = keys
		}
	}
	n.genesis = must(chain.NewGenesis(n.cards[:founders], chain.GenesisOptions{Random: random}))
	cfg := Config{
		Signer: own, Self: n.id(0), Rand: rand.New(rand.NewPCG(1, 1)), State: chain.NewState(n.genesis), History: noHistory{},
		Directory: &Directory{PeerOf: func(key chain.PublicKey) wire.Peer { return wire.Peer(key.String()) }, MaxFullMesh: 32},
		Join:      JoinConfig{Genesis: n.genesis, MaxVarying: 100 * snapshot.ChunkBytes},
	}
	if configure != nil {
		configure(n, &cfg)
	}
	n.Replica = must(New(cfg, start))
	return n
}

func (n *newcomer) id(i int) wire.Peer { return wire.Peer(n.cards[i].IdentityKey.String()) }

func blockAt(height uint64) *chain.Block { return &chain.Block{Header: chain.Header{Height: height}} }

func manifestAt(height uint64, appChunks int, content byte) *snapshot.Manifest {
	return &snapshot.Manifest{
		Block: chain.Checkpoint{Height: height, Hash: blockAt(height).Hash()}, Digest: chain.Hash{1},
		Node: snapshot.Part{Size: 1, Chunks: []chain.Hash{{}}},
		App:  snapshot.Part{Size: uint64(appChunks) * snapshot.ChunkBytes, Chunks: slices.Repeat([]chain.Hash{{content}}, appChunks)},
	}
}

func varying(m *snapshot.Manifest) *snapshot.Manifest {
	m.Varies = true
	return m
}

// end returns a block that ends epoch 0 in favour of some members.
func (n *newcomer) end(members ...int) []*chain.Block {
	set := n.genesis.Set
	set.Epoch, set.Members = 1, nil
	for _, i := range members {
		set.Members = append(set.Members, n.cards[i].Member)
	}
	return []*chain.Block{{Header: chain.Header{Height: 10, NextSet: set.Hash()}, NewSet: &set}}
}

func (n *newcomer) serve(s offerer, members ...int) {
	for _, i := range members {
		if n.servers[n.id(i)] = new(s); !s.dialled {
			n.link(n.id(i))
		}
	}
}

func (n *newcomer) link(id wire.Peer) {
	if n.servers[id] != nil && !n.peers.isLinked(id) {
		n.LinkUp(id)
		n.Receive(id, &wire.Message{Tip: &wire.Tip{Height: 1000, Oldest: 50}})
	}
}

// run lets time pass, until it is over or a snapshot is installed.
func (n *newcomer) run(length time.Duration) {
	began := n.now
	for ; n.now.Sub(began) < length && n.installed == nil; n.now = n.now.Add(joinTick) {
		n.SetTime(n.now)
		for _, id := range slices.Sorted(func(yield func(AskID) bool) {
			for id, x := range n.open {
				if !x.due.After(n.now) && !yield(id) {
					return
				}
			}
		}) {
			n.answer(n.open[id])
		}
		n.carryOut(n.Advance())
	}
}

func (n *newcomer) carryOut(e Effects) {
	if e.Failure != nil {
		n.t.Fatal(e.Failure)
	}
	for _, a := range e.Ask {
		s := n.servers[a.Peer]
		if n.open[a.ID] = (&exchange{Ask: a, due: n.now.Add(s.delay)}); a.Kind == wire.ForChunks {
			n.open[a.ID].due = n.now.Add(s.delay + s.pace)
		}
	}
	for _, id := range e.Unask {
		delete(n.open, id)
	}
	for _, id := range e.Dial {
		n.link(id)
	}
	for _, ban := range e.Ban {
		n.banned = append(n.banned, ban.Peer)
	}
	if m := e.Download; m != nil {
		missing := make([]int, m.Chunks())
		for i := range missing {
			missing[i] = i
		}
		n.downloads = append(n.downloads, m)
		n.Downloading(m, missing)
	}
	n.installed = e.Install
	n.Durable(len(e.Writes))
}

func (n *newcomer) answer(x *exchange) {
	s := n.servers[x.Peer]
	at := slices.IndexFunc(s.manifests, func(m *snapshot.Manifest) bool { return m.Block.Height == x.Number })
	var lie error
	switch {
	case x.Kind == wire.ForOffer:
		offer := &wire.Offer{Set: n.state.Current().Set().Hash()}
		for _, end := range s.ends {
			offer.Epoch, offer.Set = end.NewSet.Epoch, end.NextSet
		}
		for _, m := range s.manifests {
			offer.Snapshots = append(offer.Snapshots, wire.ListingOf(m))
		}
		n.Answered(x.ID, wire.Answer{Offer: offer})
	case x.Kind == wire.ForEpochEnd:
		n.Answered(x.ID, wire.Answer{Block: s.ends[x.Number]})
	case x.Kind == wire.ForHeader && s.header != nil:
		n.Answered(x.ID, wire.Answer{Header: s.header})
	case at < 0:
	case x.Kind == wire.ForBlock:
		n.Answered(x.ID, wire.Answer{Block: blockAt(x.Number)})
	case x.Kind == wire.ForManifest:
		n.Answered(x.ID, wire.Answer{Manifest: new(*s.manifests[at])})
	case s.lies:
		lie = snapshot.ErrWrongChunk
	default:
		n.AddChunk(x.ID)
		n.chunks, s.served, x.sent, x.due = n.chunks+1, s.served+1, x.sent+1, n.now.Add(s.pace)
		if x.sent < x.Count {
			return
		}
	}
	delete(n.open, x.ID)
	n.AskEnded(x.ID, lie)
}

func (n *newcomer) wantWaiting(stage JoinStage) {
	n.t.Helper()
	if n.run(time.Minute); len(n.downloads) > 0 || n.Joining().Stage != stage {
		n.t.Fatalf("it has begun %d downloads, and stands at %+v rather than stage %d", len(n.downloads), n.Joining(), stage)
	}
}

func (n *newcomer) wantInstalled(m *snapshot.Manifest, within time.Duration) {
	n.t.Helper()
	if n.run(within); n.installed == nil || n.installed.Manifest.Hash() != m.Hash() {
		n.t.Fatalf("after %v it has installed %+v, and stands at %+v", within, n.installed, n.Joining())
	}
}

func only(m ...*snapshot.Manifest) []*snapshot.Manifest { return m }

func TestJoinTakesNothingOnTheWordOfFMembers(t *testing.T) {
	n, sound, forged := newNewcomer(t, 7, nil), manifestAt(100, 3, 1), manifestAt(200, 3, 2)
	n.serve(offerer{manifests: only(forged, forged)}, 1, 2, 7, 8) // two of them are no members
	n.serve(offerer{manifests: only(sound)}, 3)
	n.wantWaiting(AwaitingMembers)
	n.serve(offerer{manifests: only(sound)}, 4)
	n.wantWaiting(AwaitingVouchers)
	n.serve(offerer{manifests: only(sound)}, 5)
	n.wantInstalled(sound, 5*time.Second)
}

func TestOldKeysDoNotMisleadAJoin(t *testing.T) {
	sound, forged := manifestAt(100, 3, 1), manifestAt(200, 3, 2)
	contact := func(n *newcomer, cfg *Config) { cfg.Contacts = []wire.Peer{n.id(4)} }
	trusted := func(n *newcomer) *chain.Header {
		return &chain.Header{Height: 90, Epoch: 1, NextSet: n.end(0, 4, 5, 6)[0].NextSet}
	}
	trust := func(n *newcomer, cfg *Config) { cfg.Trust = &chain.Checkpoint{Height: 90, Hash: trusted(n).Hash()} }
	for name, c := range map[string]struct {
		configure func(*newcomer, *Config)
		fork      bool // they certify another end of their epoch, rather than hide the true one
		stage     JoinStage
	}{
		"a contact":                   {contact, false, AwaitingContacts},
		"a contact, and a fork":       {contact, true, AwaitingContacts},
		"a noted epoch":               {func(_ *newcomer, cfg *Config) { cfg.KnownEpoch = 1 }, false, AwaitingEpoch},
		"a trusted block":             {trust, false, AwaitingTrust},
		"a trusted block, and a fork": {trust, true, AwaitingTrust},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNewcomer(t, 4, c.configure)
			old := offerer{manifests: only(forged), header: trusted(n)}
			if c.fork {
				old.ends = n.end(0, 1, 2, 3)
			}
			n.serve(old, 1, 2, 3)
			n.wantWaiting(c.stage)
			current := offerer{manifests: only(sound), ends: n.end(0, 4, 5, 6), header: trusted(n), delay: 300 * time.Millisecond}
			n.serve(current, 4)
			current.dialled = true
			n.serve(current, 5, 6)
			n.wantInstalled(sound, 2*time.Minute)
			if len(n.downloads) != 1 || len(n.installed.Ends) != 1 || n.installed.Ends[0] != current.ends[0] || slices.Contains(n.banned, n.id(4)) {
				t.Errorf("it made %d downloads, banned %v, and installs %+v", len(n.downloads), n.banned, n.installed)
			}
		})
	}
}

func TestALaterEpochUndoesAJoinsChoice(t *testing.T) {
	n, sound := newNewcomer(t, 4, nil), manifestAt(100, 3, 1)
	n.serve(offerer{manifests: only(manifestAt(200, 100, 2)), pace: time.Second}, 1, 2, 3)
	if n.run(5 * time.Second); n.chunks == 0 {
		t.Fatal("with nothing to warn it, it fetches nothing")
	}
	n.serve(offerer{manifests: only(sound), ends: n.end(0, 4, 5, 6)}, 4, 5, 6)
	n.wantInstalled(sound, 5*time.Second)
}

func TestJoinDialsEnoughOfALargeSet(t *testing.T) {
	n, m := newNewcomer(t, 100, nil), manifestAt(100, 3, 1)
	for i := 1; i < 100; i++ {
		n.serve(offerer{manifests: only(m), dialled: i > 4}, i)
	}
	n.wantInstalled(m, 10*time.Second)
	if linked, f := len(n.peers.linked), n.committee().F; linked <= f || linked > 2*f {
		t.Errorf("it has %d links, where %d members must vouch", linked, f+1)
	}
}

// Two correct peers could send it in 10 s, over links with a round trip of 200 ms.
func TestJoinKeepsThePaceOfCorrectPeers(t *testing.T) {
	m := manifestAt(100, 400, 1)
	correct := offerer{manifests: only(m), delay: 200 * time.Millisecond, pace: 50 * time.Millisecond}
	for name, faulty := range map[string]offerer{
		"crawls": {pace: 4 * time.Second}, "stalls": {pace: time.Hour}, "lies": {lies: true},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNewcomer(t, 4, nil)
			faulty.manifests = only(m)
			n.serve(faulty, 1, 4, 5, 6, 7)
			n.serve(correct, 2, 3)
			n.wantInstalled(m, 20*time.Second)
			if slices.Contains(n.banned, n.id(1)) != faulty.lies || slices.Contains(n.banned, n.id(2)) || n.chunks > m.Chunks()*11/10 {
				t.Errorf("it has banned %v, and fetched %d chunks for %d", n.banned, n.chunks, m.Chunks())
			}
		})
	}
}

func TestJoinMovesOnOnlyWhenItsSnapshotIsDropped(t *testing.T) {
	n, older, newer := newNewcomer(t, 4, nil), manifestAt(100, 100, 1), manifestAt(200, 3, 1)
	n.serve(offerer{manifests: only(older), pace: time.Second}, 1, 2, 3)
	n.run(3 * time.Second)
	n.serve(offerer{manifests: only(newer, older), pace: time.Second}, 1, 2, 3)
	if n.run(10 * time.Second); len(n.downloads) != 1 || n.Joining().Done == 0 || n.Joining().Total != older.Size() {
		t.Fatalf("it has begun %d downloads, and stands at %+v", len(n.downloads), n.Joining())
	}
	n.serve(offerer{manifests: only(newer)}, 2, 3)
	n.wantInstalled(newer, 10*time.Second)
}

func TestVaryingPartsAreTriedMemberByMember(t *testing.T) {
	n := newNewcomer(t, 7, nil)
	n.serve(offerer{manifests: only(varying(manifestAt(100, 101, 1)))}, 1)
	n.serve(offerer{manifests: only(varying(manifestAt(100, 50, 2))), pace: 3 * time.Second}, 2)
	n.serve(offerer{manifests: only(varying(manifestAt(100, 5, 7)))}, 7)
	for i := 3; i < 7; i++ {
		n.serve(offerer{manifests: only(varying(manifestAt(100, 5, byte(i)))), pace: 100 * time.Millisecond}, i)
	}
	var tried []byte
	for range 4 {
		if n.run(20 * time.Second); n.installed == nil {
			t.Fatalf("after the parts of %v it stands at %+v", tried, n.Joining())
		}
		tried, n.installed = append(tried, n.installed.Manifest.App.Chunks[0][0]), nil
		n.InstallRefused(errors.New("no"), true)
	}
	if slices.Sort(tried); !slices.Equal(tried, []byte{3, 4, 5, 6}) {
		t.Errorf("it tried the parts of %v", tried)
	}
	n.wantInstalled(n.servers[n.id(2)].manifests[0], 10*time.Minute) // slow, but the last within the limit
}

func TestVaryingSnapshotsThatCannotBeCheckedAreRefused(t *testing.T) {
	for words, spoil := range map[string]func(*snapshot.Manifest, *Config){
		"digest is zero": func(m *snapshot.Manifest, _ *Config) { m.Digest = chain.Hash{} },
		"cannot check":   func(_ *snapshot.Manifest, cfg *Config) { cfg.Join.MaxVarying = 0 },
		"at most 1000":   func(_ *snapshot.Manifest, cfg *Config) { cfg.Join.MaxVarying = 1000 },
	} {
		m := varying(manifestAt(100, 3, 1))
		n := newNewcomer(t, 4, func(_ *newcomer, cfg *Config) { spoil(m, cfg) })
		n.serve(offerer{manifests: only(m)}, 1, 2, 3)
		if n.wantWaiting(AwaitingVouchers); !strings.Contains(fmt.Sprint(n.Joining().Refusal), words) {
			t.Errorf("want %q in %v", words, n.Joining().Refusal)
		}
	}
}

func TestJoinFollowsTheSetsOverSlowLinks(t *testing.T) {
	for _, delay := range []time.Duration{pollEvery, holdEvery + time.Second} {
		n, m := newNewcomer(t, 4, nil), manifestAt(100, 3, 1)
		n.serve(offerer{manifests: only(m), ends: n.end(0, 4, 5, 6), delay: delay}, 4, 5, 6)
		n.wantInstalled(m, 2*time.Minute)
	}
}

// The members make a new snapshot while each attempt lasts, and the liar is the fastest.
func TestARefusedMemberGetsNoNewTurnAtEachHeight(t *testing.T) {
	n := newNewcomer(t, 4, nil)
	offer := func(height uint64) {
		n.serve(offerer{manifests: only(varying(manifestAt(height, 5, 1)))}, 1)
		n.serve(offerer{manifests: only(varying(manifestAt(height, 5, 2))), delay: 700 * time.Millisecond, pace: 100 * time.Millisecond}, 2, 3)
	}
	for height := uint64(100); height <= 200; height += 100 {
		offer(height)
		if n.run(time.Minute); n.installed == nil {
			t.Fatalf("it stands at %+v", n.Joining())
		}
		if n.installed.Manifest.App.Chunks[0][0] == 2 {
			return
		}
		n.installed = nil
		n.InstallRefused(errors.New("no"), true)
	}
	t.Error("it has tried the same member's false snapshot twice")
}

func TestBlocksThatOvertakeAnInstallEndTheJoin(t *testing.T) {
	n := newNewcomer(t, 4, nil)
	m := manifestAt(1, 3, 1)
	n.serve(offerer{manifests: only(m)}, 1, 2, 3)
	n.wantInstalled(m, 5*time.Second)
	if err := n.state.Apply(&chain.Block{Header: n.height.empty}); err != nil {
		t.Fatal(err)
	}
	n.Retire(func() {})
	next := must(n.Successor(n.state.Clone(), record.Recovered{}, App{}, Snapshots{}, n.now))
	if next.Advance(); next.Joining().Stage == Installing {
		t.Error("it waits for an install that is over, and syncs no blocks")
	}
	next.InstallRefused(errors.New("the driver may say this too"), true)
}

func TestOldKeysDoNotStopAJoinWithUnknownRules(t *testing.T) {
	begin := func() (*newcomer, offerer) {
		n := newNewcomer(t, 4, func(n *newcomer, cfg *Config) { cfg.Contacts = []wire.Peer{n.id(4)} })
		later, rules := n.end(0, 1, 2, 3), n.rules()
		rules.Extra, later[0].NewSet.Rules = "x", &rules
		return n, offerer{ends: later}
	}
	n, later := begin()
	sound := manifestAt(100, 3, 1)
	n.serve(later, 1, 2, 3)
	n.wantWaiting(AwaitingContacts)
	n.serve(offerer{manifests: only(sound), ends: n.end(0, 4, 5, 6)}, 4, 5, 6)
	n.wantInstalled(sound, time.Minute)

	n, later = begin()
	n.serve(later, 1, 2, 3)
	n.run(5 * time.Second)
	contact := &ask{to: n.joiner.supplier(n.id(4))}
	if n.joiner.takeEnd(contact, later.ends[0]); n.Advance().Failure == nil {
		t.Error("it goes on, although its contact has shown it such rules")
	}
}

type prunedHistory struct{ noHistory }

func (prunedHistory) Oldest() uint64 { return 2 }

// The application has refused a snapshot and is left with no state, which the node cannot rebuild.
func TestAFalseSnapshotDoesNotStopAPrunedNode(t *testing.T) {
	n := newNewcomer(t, 4, func(_ *newcomer, cfg *Config) {
		for range 3 {
			if err := cfg.State.Apply(&chain.Block{Header: must(New(*cfg, start)).height.empty}); err != nil {
				t.Fatal(err)
			}
		}
		cfg.History, cfg.App = prunedHistory{}, App{Kind: Applier, Applied: 3}
	})
	n.serve(offerer{manifests: only(varying(manifestAt(100, 5, 1)))}, 1, 2, 3)
	n.wantInstalled(n.servers[n.id(1)].manifests[0], time.Minute)
	n.Retire(func() {})
	next, err := n.Successor(n.state.Clone(), record.Recovered{}, App{Kind: Applier}, Snapshots{}, n.now)
	if err != nil {
		t.Fatal(err)
	}
	if call := next.Advance().Call; call != nil {
		t.Errorf("the empty application is given %+v", call)
	}
	n.Replica, n.installed = next, nil
	n.InstallRefused(errors.New("no"), true)
	n.wantInstalled(n.servers[n.id(1)].manifests[0], time.Minute)
}
