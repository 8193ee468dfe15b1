package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

// naiveRoot builds the tree level by level, where merkleRoot splits it from the top.
func naiveRoot(leaves []Hash) Hash {
	var level []Hash
	for _, leaf := range leaves {
		level = append(level, sha256.Sum256(append([]byte{0}, leaf[:]...)))
	}
	for len(level) > 1 {
		var above []Hash
		for pair := range slices.Chunk(level, 2) {
			if above = append(above, pair[0]); len(pair) == 2 {
				above[len(above)-1] = sha256.Sum256(slices.Concat([]byte{1}, pair[0][:], pair[1][:]))
			}
		}
		level = above
	}
	return level[0]
}

func TestMerklePaths(t *testing.T) {
	var leaves []Hash
	for n := range 40 {
		leaves = append(leaves, Hash{byte(n)})
		want := naiveRoot(leaves)
		if merkleRoot(leaves) != want {
			t.Fatalf("%d leaves: wrong root", len(leaves))
		}
		for i, leaf := range leaves {
			p := merklePath(leaves, i)
			if got, ok := p.root(leaf); !ok || got != want {
				t.Fatalf("leaf %d of %d: the path fails", i, len(leaves))
			}
			for _, bad := range []Path{{i + 1, p.Leaves, p.Siblings}, {-1, p.Leaves, p.Siblings}, {i, p.Leaves, append(p.Siblings, want)}} {
				if got, ok := bad.root(leaf); ok && got == want {
					t.Fatalf("leaf %d of %d: %+v passes", i, len(leaves), bad)
				}
			}
		}
	}
}

func TestASavedBlockIsRejectedWithAnyByteOfATransactionChanged(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	b := f.commit(f.batch(0, nil, "alpha", "beta"), f.batch(1, nil), f.batch(2, nil, "gamma"))
	verify := func(j blockJSON) error {
		parsed, err := ParseBlock(must[[]byte](t)(json.Marshal(j)))
		if err != nil {
			return err
		}
		return NewClient(f.genesis).Verify(parsed)
	}
	saved := func() (j blockJSON) {
		if err := json.Unmarshal(must[[]byte](t)(json.Marshal(b)), &j); err != nil {
			t.Fatal(err)
		}
		return j
	}
	if err := verify(saved()); err != nil {
		t.Fatal(err)
	}
	for i, tx := range saved().Txs {
		for at := range tx {
			j := saved()
			j.Txs[i][at] ^= 1
			wantError(t, "a changed byte", verify(j), "not those that were certified")
		}
	}
	for want, change := range map[string]func(*blockJSON){
		"belong to no batch":    func(j *blockJSON) { j.Txs = append(j.Txs, []byte("more")) },
		"batches[2].count":      func(j *blockJSON) { j.Txs = j.Txs[:2] },
		"that were certified":   func(j *blockJSON) { j.Payload = []byte("x") },
		"signature is wrong":    func(j *blockJSON) { j.Batches[1].Signature[0] ^= 1 },
		"not the hash":          func(j *blockJSON) { j.Time++ },
		"not for this header":   func(j *blockJSON) { j.Time++; j.Hash = j.Header.Hash() },
		"repeats[1]":            func(j *blockJSON) { j.Repeats = []int{1, 1} },
		"is not the one that w": func(j *blockJSON) { j.NewSet = &f.genesis.Set },
	} {
		j := saved()
		change(&j)
		wantError(t, want, verify(j), want)
	}
}

func TestTheCertificateOfAnEmptyBlockFitsNoOtherHeader(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	forged := f.propose(f.batch(0, nil, "never agreed"))
	forged.Certificate = f.commitBottom().Certificate
	wantError(t, "a borrowed certificate", NewClient(f.genesis).Verify(forged), "not for this header")
	if err := NewClient(f.genesis).Verify(f.blocks[0]); err != nil || f.blocks[0].Outcome() != Empty {
		t.Errorf("the empty block itself: %v, %v", err, f.blocks[0].Outcome())
	}
}

func TestTransactionProofs(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	b := f.commit(f.batch(0, nil, "a", "b", "c"), f.batch(1, nil), f.batch(2, nil, "d", "e"))
	client := NewClient(f.genesis)
	for index, tx := range b.AllTxs() {
		var proof TxProof
		if err := json.Unmarshal(must[[]byte](t)(json.Marshal(must[*TxProof](t)(b.Prove(index)))), &proof); err != nil {
			t.Fatal(err)
		}
		if err := client.VerifyTx(tx.ID(), &proof); err != nil {
			t.Errorf("transaction %d: %v", index, err)
		}
		wantError(t, "another transaction", client.VerifyTx(TxID([]byte("z")), &proof), "does not lead")
		proof.Certificate.Votes = proof.Certificate.Votes[1:]
		wantError(t, "a short certificate", client.VerifyTx(tx.ID(), &proof), "and needs")
	}
	for _, index := range []int{-1, 5} {
		_, err := b.Prove(index)
		wantError(t, "no such index", err, "has no transaction")
	}
}

func TestTxsLeavesOutTheRepeats(t *testing.T) {
	f := newFixture(t, 1, 4, GenesisOptions{})
	b := f.propose(f.batch(0, nil, "a", "a"), f.batch(1, nil, "a", "b"))
	b.Repeats = []int{1, 2}
	var got []int
	for index := range b.Txs() {
		got = append(got, index)
	}
	if !slices.Equal(got, []int{0, 3}) {
		t.Errorf("got %v", got)
	}
}

func TestOnlyValidBlocksApply(t *testing.T) {
	limits := Limits{TxBytes: 3000, BatchBytes: 4096, BlockBytes: 8192, BlockBatches: 3, PayloadBytes: 4}
	f := newFixture(t, 1, 4, GenesisOptions{Limits: limits})
	used, big := f.batch(0, nil, "a"), strings.Repeat("x", 3000)
	f.commit(used)
	id, next := f.genesis.ID(), f.batch(1, nil, "b")
	stranger := NewBatch(id, f.keys[f.card("stranger").SigningKey], 1, nil, nil)
	before := f.state.Encode()
	for want, batches := range map[string][]*Batch{
		"number 1, but 2 is next": {used},
		"but 2 is next":           {next, next},
		"number 3, but 1 is next": {NewBatch(id, f.signer(1), 3, nil, nil)},
		"not a member":            {stranger},
		"limit of 8192 bytes":     {f.batch(0, nil, big), f.batch(1, nil, big), f.batch(2, nil, big)},
	} {
		wantError(t, want, f.state.Apply(f.propose(batches...)), want)
	}
	wantError(t, "an old block", f.state.Apply(f.blocks[0]), "does not follow")
	if !bytes.Equal(before, f.state.Encode()) {
		t.Error("a refused block changed the state")
	}
	vf := f.state.Current()
	wantError(t, "a long transaction", vf.Batch(f.batch(0, nil, big+"x")), "not 1 to 3000")
	wantError(t, "an empty transaction", vf.Batch(f.batch(0, nil, "")), "not 1 to 3000")
	wantError(t, "a long batch", vf.Batch(f.batch(0, nil, big, big)), "limit is 4096")
	wantError(t, "another chain's batch", vf.Batch(NewBatch(Hash{1}, f.signer(0), 2, nil, nil)), "signature")
	wantError(t, "many batches", limits.CheckBody(Body{Batches: make([]Hash, 4)}), "limit is 3")
	wantError(t, "a long payload", limits.CheckBody(Body{Payload: []byte("12345")}), "limit is 4")
}
