package engine

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/coincide-bft/coincide/abci/internal/mempool"
	"github.com/coincide-bft/coincide/chain"
)

// A payload says what PrepareProposal made of the block's batches. It has the length of the
// proposer's address in one byte, that address, and then steps. A step is a varint: twice the
// length of a transaction that follows, or one more than twice the number of transactions that
// are taken from the batches, followed by the place of the first.

// maxPayloadExtra is what a payload may need beyond the size of its transactions.
const maxPayloadExtra = 1 << 8

// txSize is what a transaction counts for against MaxTxBytes, as in CometBFT.
func txSize(tx []byte) int64 { return int64(1 + (bits.Len(uint(len(tx))|1)+6)/7 + len(tx)) }

// A proposal is a payload that has been read.
type proposal struct {
	proposer []byte
	txs      [][]byte
	places   []int // of each among the block's [chain.Block.Txs], or -1 if the application added it
}

// encodePayload is at most maxPayloadExtra larger than the transactions' sizes.
func encodePayload(proposer []byte, txs [][]byte, candidates []mempool.Candidate) []byte {
	payload := append([]byte{byte(len(proposer))}, proposer...)
	find := finder(candidates)
	for len(txs) > 0 {
		first, count, size := find(txs[0]), 1, txSize(txs[0])
		for ; first >= 0 && count < len(txs) && find(txs[count]) == first+count; count++ {
			size += txSize(txs[count])
		}
		if step := binary.AppendUvarint(binary.AppendUvarint(nil, uint64(2*count+1)), uint64(max(first, 0))); first >= 0 && int64(len(step)) <= size {
			payload = append(payload, step...)
		} else {
			for _, tx := range txs[:count] {
				payload = append(binary.AppendUvarint(payload, uint64(2*len(tx))), tx...)
			}
		}
		txs = txs[count:]
	}
	return payload
}

// finder returns a function that gives a candidate's place, or -1. Most applications keep the
// order, so it needs an index only for those that do not.
func finder(candidates []mempool.Candidate) func([]byte) int {
	var index map[string]int
	next := 0
	return func(tx []byte) int {
		for at := max(next-1, 0); at <= next && at < len(candidates); at++ {
			if bytes.Equal(candidates[at].Tx, tx) {
				next = at + 1
				return candidates[at].Place
			}
		}
		if index == nil {
			index = make(map[string]int, len(candidates))
			for at, c := range candidates {
				index[string(c.Tx)] = at
			}
		}
		at, found := index[string(tx)]
		if !found {
			return -1
		}
		next = at + 1
		return candidates[at].Place
	}
}

var errMalformed = errors.New("its payload is malformed")

// parsePayload refuses transactions whose sizes come to more than room.
func parsePayload(b *chain.Block, room int64) (*proposal, error) {
	data := b.Payload
	if len(data) == 0 || int(data[0]) >= len(data) {
		return nil, errMalformed
	}
	p, data := &proposal{proposer: data[1 : 1+int(data[0])]}, data[1+int(data[0]):]
	var offered [][]byte
	for _, tx := range b.Txs() {
		inner, _ := mempool.Unwrap(tx.Bytes())
		offered = append(offered, inner)
	}
	size := int64(0)
	add := func(tx []byte, place int) {
		p.txs, p.places, size = append(p.txs, tx), append(p.places, place), size+txSize(tx)
	}
	for len(data) > 0 && size <= room {
		step, n := binary.Uvarint(data)
		if n <= 0 {
			return nil, errMalformed
		}
		if data = data[n:]; step%2 == 0 {
			if step/2 > uint64(len(data)) {
				return nil, errMalformed
			}
			add(data[:step/2], -1)
			data = data[step/2:]
			continue
		}
		first, n := binary.Uvarint(data)
		if n <= 0 || first > uint64(len(offered)) || step/2 > uint64(len(offered))-first {
			return nil, errMalformed
		}
		for place := first; place < first+step/2; place++ {
			add(offered[place], int(place))
		}
		data = data[n:]
	}
	if size > room {
		return nil, fmt.Errorf("its transactions have more than the limit of %d bytes", room)
	}
	return p, nil
}
