package mempool

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
)

// The property tests are seeded, unless -rapid.seed says otherwise.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	m.Run()
}

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func check(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// unsigned saves time: nothing here checks a signature.
type unsigned struct{ *keystore.Keys }

func (unsigned) Sign([]byte) [64]byte { return [64]byte{} }

// A founding is a chain of three members with small limits, and one outsider.
type founding struct {
	*chain.Genesis
	signers []chain.Signer
}

func found(t tester) *founding {
	random, f := rand.NewChaCha8([32]byte{}), new(founding)
	var cards []chain.Card
	for i := range 4 {
		keys, err := keystore.Generate(random)
		check(t, err)
		card, err := chain.NewCard(fmt.Sprint("m", i), keys)
		check(t, err)
		cards, f.signers = append(cards, card), append(f.signers, unsigned{keys})
	}
	var err error
	limits := chain.Limits{TxBytes: 2 << 10, BatchBytes: 4 << 10, BlockBytes: 8 << 10, BlockBatches: 6}
	f.Genesis, err = chain.NewGenesis(cards[:3], chain.GenesisOptions{Limits: limits, Random: random})
	check(t, err)
	return f
}

func (f *founding) key(member int) chain.PublicKey { return f.signers[member].SigningPublic() }

func (f *founding) batch(member int, sequence uint64, txs ...chain.Tx) *chain.Batch {
	return chain.NewBatch(chain.Hash{}, f.signers[member], sequence, txs, nil)
}

// tx has one of a few sizes, up to half a batch.
func tx(n int) chain.Tx { return chain.NewTx(fmt.Append(make([]byte, n%4*650), n)) }

func commit(t tester, state *chain.State, batches ...*chain.Batch) *chain.Block {
	t.Helper()
	b := &chain.Block{Batches: batches}
	b.Header = state.Header(b.Body())
	check(t, state.Apply(b))
	return b
}
