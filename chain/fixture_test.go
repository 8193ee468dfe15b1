package chain

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/sortition"
)

// A fixture is a seeded chain whose every key the test holds.
type fixture struct {
	t       testing.TB
	random  *rand.ChaCha8
	genesis *Genesis
	state   *State
	keys    map[PublicKey]*keystore.Keys
	blocks  []*Block
}

var sampled = sortition.Policy{Faulty: sortition.FaultyCount(1), Security: 8}

func newFixture(t testing.TB, seed byte, n int, options GenesisOptions) *fixture {
	f := &fixture{t: t, random: rand.NewChaCha8([32]byte{seed}), keys: map[PublicKey]*keystore.Keys{}}
	cards := make([]Card, n)
	for i := range cards {
		cards[i] = f.card(fmt.Sprint("member", i))
	}
	options.Random = f.random
	f.genesis = must[*Genesis](t)(NewGenesis(cards, options))
	f.state = NewState(f.genesis)
	return f
}

func must[T any](t testing.TB) func(T, error) T {
	return func(v T, err error) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

func wantError(t testing.TB, what string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want an error with %q", what, err, want)
	}
}

func (f *fixture) card(name string) Card {
	keys := must[*keystore.Keys](f.t)(keystore.Generate(f.random))
	f.keys[keys.SigningPublic()] = keys
	return must[Card](f.t)(NewCard(name, keys))
}

func (f *fixture) signer(member int) *keystore.Keys {
	return f.keys[f.state.Current().Set().Members[member].SigningKey]
}

func (f *fixture) voter(member int) *Voter { return f.state.Current().Voter(f.signer(member)) }

// batch returns a member's next batch.
func (f *fixture) batch(member int, approval *Approval, txs ...string) *Batch {
	var hashed []Tx
	for _, tx := range txs {
		hashed = append(hashed, NewTx([]byte(tx)))
	}
	signer := f.signer(member)
	return NewBatch(f.genesis.ID(), signer, f.state.Sequence(signer.SigningPublic())+1, hashed, approval)
}

// first returns the proposal of the first member that has a seat.
func (f *fixture) first(header Header) *Verified {
	for member := 0; ; member++ {
		if v := f.voter(member).Propose(header); v != nil {
			return v
		}
	}
}

// certify returns a certificate of exactly W votes by the members of vf.
func (f *fixture) certify(vf *Verifier, h *Header, step Step) Certificate {
	c := Certificate{Step: step}
	for _, m := range vf.Set().Members {
		v := vf.Voter(f.keys[m.SigningKey]).Cast(Slot{Height: h.Height, Step: step}, h.Hash())
		if v != nil && len(c.Votes) < vf.Set().Committee.W {
			c.Votes = append(c.Votes, v.Endorse())
		}
	}
	return c
}

func (f *fixture) propose(batches ...*Batch) *Block {
	b := &Block{Batches: batches}
	b.Header = *f.first(f.state.Header(b.Body())).Header
	b.Certificate = f.certify(f.state.Current(), &b.Header, Converge)
	return b
}

func (f *fixture) commit(batches ...*Batch) *Block { return f.apply(f.propose(batches...)) }

func (f *fixture) commitBottom() *Block {
	b := &Block{Header: f.state.Header(Body{})}
	b.Certificate = f.certify(f.state.Current(), &b.Header, Decide)
	return f.apply(b)
}

// apply also restarts the state from its encoding, so that every test covers that.
func (f *fixture) apply(b *Block) *Block {
	f.t.Helper()
	if err := f.state.Apply(b); err != nil {
		f.t.Fatal(err)
	}
	encoded := f.state.Encode()
	if f.state = must[*State](f.t)(ParseState(f.genesis, encoded)); string(f.state.Encode()) != string(encoded) {
		f.t.Fatal("the state changed by being stored")
	}
	f.blocks = append(f.blocks, b)
	return b
}

func (f *fixture) change(edit Edit) *Change {
	f.t.Helper()
	return must[*Change](f.t)(f.state.Current().NewChange(edit))
}

func (f *fixture) approve(change *Change, counter uint64, members ...int) {
	var batches []*Batch
	for _, member := range members {
		batches = append(batches, f.batch(member, f.voter(member).Approve(change, counter)))
	}
	f.commit(batches...)
}

// enact approves an edit, and commits blocks until the new set has certified one.
func (f *fixture) enact(edit Edit) {
	c := f.state.Current().Set().Committee
	members := make([]int, c.N-c.F)
	for i := range members {
		members[i] = i
	}
	f.approve(f.change(edit), 1, members...)
	if completion := f.state.Completion(0); completion != nil {
		f.commit(f.batch(0, completion))
	}
	for f.state.Changing() {
		f.commit()
	}
}
