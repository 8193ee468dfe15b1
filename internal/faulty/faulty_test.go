package faulty

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/sortition"
)

// boundMember is one of a chain whose seats are bound, and often out of its reach.
func boundMember(t *testing.T) *Member {
	t.Helper()
	random, cards := rand.NewChaCha8([32]byte{}), make([]chain.Card, 30)
	var keys *keystore.Keys
	var err error
	for i := range cards {
		if keys, err = keystore.Generate(random); err != nil {
			t.Fatal(err)
		}
		if cards[i], err = chain.NewCard(fmt.Sprint("node", i), keys); err != nil {
			t.Fatal(err)
		}
	}
	g, err := chain.NewGenesis(cards, chain.GenesisOptions{Policy: sortition.Policy{Faulty: sortition.FaultyCount(1), Security: 4}, Random: random})
	if err != nil {
		t.Fatal(err)
	}
	m := newMember(nil, g, keys)
	if !m.Checker.Binds(chain.Init) {
		t.Fatalf("the seats of %+v are not bound", g.Committee)
	}
	return m
}

// correctVotes returns the FIRST, INIT and CONVERGE of a height, or nothing unless the
// member has all three seats. The INIT is for another proposal than the FIRST.
func correctVotes(m *Member, height uint64) []chain.Vote {
	header := chain.NewState(m.genesis).Header(chain.Body{})
	header.Height = height
	first := m.Voter.Propose(header)
	if first == nil {
		return nil
	}
	header.Time = 1000
	lowest := m.Voter.Propose(header)
	init, converge := m.Voter.Name(chain.Init, lowest), m.Voter.Cast(chain.Slot{Height: height, Step: chain.Converge}, lowest.Value)
	if init == nil || converge == nil {
		return nil
	}
	return []chain.Vote{first.Vote(), init.Vote(), converge.Vote()}
}

func TestTricksForgeOnlyWhatTheyHaveBoundSeatsFor(t *testing.T) {
	for name, trick := range map[string]Trick{
		"equivocate": func(m *Member) gossip.Tap { return m.replacing(m.withRival) },
		"spoil":      func(m *Member) gossip.Tap { return m.replacing(m.spoilt) },
		"split":      func(m *Member) gossip.Tap { return m.replacing((&splitter{Member: m}).backingEmpty) },
		"withhold":   Withhold,
	} {
		t.Run(name, func(t *testing.T) {
			m := boundMember(t)
			tap, forged, unseated := trick(m), 0, 0
			for height := range uint64(150) {
				for _, v := range correctVotes(m, height+1) {
					ballots := tap.Publish(gossip.Ballot{Vote: v})
					for _, b := range ballots {
						if _, err := m.Checker.Vote(b.Vote); err != nil {
							t.Fatal(err)
						}
					}
					switch {
					case v.Step != chain.Init:
					case slices.ContainsFunc(ballots, func(b gossip.Ballot) bool { return b.Vote.Value != v.Value }):
						forged++
					default:
						unseated++
					}
				}
			}
			if forged == 0 || unseated == 0 {
				t.Errorf("it forged %d INITs and had no seat for %d; want some of each", forged, unseated)
			}
		})
	}
}

func TestATrickGoesOnInEveryHeightInFlight(t *testing.T) {
	m := boundMember(t)
	vote := func(height uint64, step chain.Step) []chain.Vote {
		v := chain.Vote{Slot: chain.Slot{Height: height, Step: step}, Signer: m.Voter.Index(), Header: &chain.Header{Height: height}}
		return m.forge(v, func(_ chain.Vote, own *chain.Header) []chain.Vote { return []chain.Vote{{Header: own}} })
	}
	for height := range uint64(chain.MaxOverlap + 1) {
		vote(height+1, chain.First)
	}
	if got := vote(2, chain.Converge); len(got) != 1 || got[0].Header == nil || got[0].Header.Height != 2 {
		t.Errorf("in the lowest height in flight it says %v", got)
	}
	if got := vote(1, chain.Converge); got != nil {
		t.Errorf("in a height that is over it says %v", got)
	}
}
