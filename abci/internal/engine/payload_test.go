package engine

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/abci/internal/mempool"
	"github.com/coincide-bft/coincide/chain"
)

func blockOf(txs ...[]byte) *chain.Block {
	var all []chain.Tx
	for _, tx := range txs {
		all = append(all, chain.NewTx(tx))
	}
	return &chain.Block{Batches: []*chain.Batch{chain.NewBatch(chain.Hash{}, founder, 1, all, nil)}}
}

func TestAPayloadGivesBackWhatPrepareProposalReturned(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		newTx := func() []byte { return bytes.Repeat([]byte{byte(random.Uint32())}, 1+random.IntN(2)*random.IntN(200)) }
		var offered, txs [][]byte
		var candidates []mempool.Candidate
		for place := range random.IntN(300) {
			if offered = append(offered, newTx()); random.IntN(10) > 0 {
				candidates, txs = append(candidates, mempool.Candidate{Tx: offered[place], Place: place}), append(txs, offered[place])
			}
		}
		for range min(random.IntN(10), len(txs)/2) {
			i, j := random.IntN(len(txs)), random.IntN(len(txs))
			txs = [][][]byte{
				slices.Insert(slices.Clone(txs), i, newTx()), slices.Insert(slices.Clone(txs), i, txs[j]),
				slices.Insert(slices.Clone(txs), i, []byte{}), slices.Delete(slices.Clone(txs), i, i+1),
			}[random.IntN(4)]
		}
		b, proposer, size := blockOf(offered...), make([]byte, 20*random.IntN(2)), types.ComputeProtoSizeForTxs(types.ToTxs(txs))
		b.Payload = encodePayload(proposer, txs, candidates)
		p, err := parsePayload(b, size)
		if err != nil || !slices.EqualFunc(p.txs, txs, bytes.Equal) || !bytes.Equal(p.proposer, proposer) || int64(len(b.Payload)) > size+maxPayloadExtra {
			t.Fatalf("seed %d: %d bytes for %d of transactions give %v, %v", seed, len(b.Payload), size, p, err)
		}
		if _, err := parsePayload(b, size-1); err == nil {
			t.Fatalf("seed %d: %d bytes fit into one less", seed, size)
		}
	}
}

func FuzzParsePayload(f *testing.F) {
	for _, seed := range []string{"", "\x00", "\x01", "\x00\x05\x00", "\x00\x07\x00", "\x02ab\x04xy\x03\x01", "\x00\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01\x02"} {
		f.Add([]byte(seed))
	}
	offered := [][]byte{[]byte("a=b"), []byte("c=d")}
	batches := blockOf(offered...).Batches
	f.Fuzz(func(t *testing.T, payload []byte) {
		const room = 100
		p, err := parsePayload(&chain.Block{Batches: batches, Payload: payload}, room)
		if err != nil {
			return
		}
		if size := types.ComputeProtoSizeForTxs(types.ToTxs(p.txs)); size > room {
			t.Errorf("it has %d bytes", size)
		}
		for i, place := range p.places {
			if place >= 0 && !bytes.Equal(p.txs[i], offered[place]) {
				t.Errorf("%q is not at place %d", p.txs[i], place)
			}
		}
	})
}
