package store

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/record"
)

// A kind is the first byte of a key in records/. Big-endian numbers follow it.
type kind byte

// Blocks sort first: a flush then overlaps only their newest table, and the older
// ones are not rewritten.
const (
	kindBlock      kind = 'b' // height → blockEntry
	kindDigest     kind = 'd' // height mod (DigestLag+1) → chain.Checkpoint
	kindEvidence   kind = 'e' // epoch, signer, height, round, step → chain.Evidence
	kindFileUse    kind = 'f' // file of blocks/ → the height from which on no block needs it
	kindHead       kind = 'h' // → head
	kindBlocksTail kind = 'i' // offset → bytes of blocks/ that are not synced there
	kindIDsTail    kind = 'j' // offset → bytes of ids/ that are not synced there
	kindFileKept   kind = 'k' // file of blocks/ with a block that ended an epoch → nothing
	kindBatch      kind = 'p' // offset → pendingBatch
	kindState      kind = 's' // → Write.State
	kindTrusted    kind = 't' // → Write.Trusted
	kindVote       kind = 'v' // height, serial → chain.Vote
	kindBody       kind = 'w' // height, serial → chain.Body
)

func (k kind) key(numbers ...uint64) []byte {
	key := append(make([]byte, 0, 1+8*len(numbers)), byte(k))
	for _, n := range numbers {
		key = binary.BigEndian.AppendUint64(key, n)
	}
	return key
}

// end returns a key past all of the kind.
func (k kind) end() []byte { return (k + 1).key() }

// keyNumber returns a key's number i, or 0 if it has none.
func keyNumber(key []byte, i int) uint64 {
	if len(key) < 9+8*i {
		return 0
	}
	return binary.BigEndian.Uint64(key[1+8*i:])
}

// head is written with every commit.
type head struct {
	Commits uint64 // so far
	Serial  uint64 // of the last vote or body
	Height  uint64
	Oldest  uint64
	Txs     uint64 // entries in ids/
	Bytes   uint64 // in blocks/
	Open    uint64 // votes, bodies and batches that are not final
	Guard   record.Guard
}

// An extent is a run of bytes in blocks/.
type extent struct {
	Offset uint64
	Length uint32
	Sum    uint32
}

// pendingBatch is a batch that is in no block yet.
type pendingBatch struct {
	ID chain.Hash
	At extent
}

// blockEntry is what records/ knows of a block. It is enough to take a copy of the
// block from a peer when blocks/ is damaged.
type blockEntry struct {
	blockFacts
	repeats []int
	results extent // empty if there are none
	time    int64  // the block's ChainTime
}

// A mark stands before each optional field of a blockEntry. No gap between repeats is so large.
const (
	markResults = maxBlockTxs + iota
	markTime
)

type blockFacts struct {
	Hash      chain.Hash
	Outline   extent // of an outlineRecord
	FirstTx   uint64 // the number of entries in ids/ before the block's
	EndsEpoch bool
}

type fixedRecord interface {
	head | extent | pendingBatch | blockFacts | chain.Checkpoint | uint64 | int64 | uint32
}

func appendFixed[T fixedRecord](to []byte, record T) []byte {
	to, _ = binary.Append(to, binary.BigEndian, record) // it fails only for a type of no fixed size
	return to
}

// cutFixed reads a record from the start of data.
func cutFixed[T fixedRecord](data []byte) (record T, rest []byte, err error) {
	n, err := binary.Decode(data, binary.BigEndian, &record)
	if err != nil {
		return record, nil, fmt.Errorf("%w: a record of %d bytes is too short for a %T", ErrDamaged, len(data), record)
	}
	return record, data[n:], nil
}

func parseFixed[T fixedRecord](data []byte) (T, error) {
	record, rest, err := cutFixed[T](data)
	if len(rest) > 0 {
		err = fmt.Errorf("%w: a record of %d bytes is too long for a %T", ErrDamaged, len(data), record)
	}
	return record, err
}

// encode gives each repeat as the gap since the one before.
func (e blockEntry) encode() []byte {
	data, next := appendFixed(nil, e.blockFacts), 0
	if e.results.Length > 0 {
		data = appendFixed(binary.AppendUvarint(data, markResults), e.results)
	}
	if e.time != 0 {
		data = appendFixed(binary.AppendUvarint(data, markTime), e.time)
	}
	for _, index := range e.repeats {
		data, next = binary.AppendUvarint(data, uint64(index-next)), index+1
	}
	return data
}

func parseBlockEntry(data []byte) (e blockEntry, err error) {
	e.blockFacts, data, err = cutFixed[blockFacts](data)
	if mark, n := binary.Uvarint(data); mark == markResults {
		e.results, data, err = cutFixed[extent](data[n:])
	}
	if mark, n := binary.Uvarint(data); mark == markTime {
		e.time, data, err = cutFixed[int64](data[n:])
	}
	for next := 0; len(data) > 0; {
		gap, n := binary.Uvarint(data)
		if n <= 0 || gap >= uint64(maxBlockTxs-next) {
			return e, fmt.Errorf("%w: a malformed list of repeats", ErrDamaged)
		}
		e.repeats = append(e.repeats, next+int(gap))
		data, next = data[n:], next+int(gap)+1
	}
	return e, err
}

// outlineRecord stands for a block in blocks/.
type outlineRecord struct {
	batches []extent
	outline *chain.Outline
}

func (r outlineRecord) encode() []byte {
	data := appendFixed(nil, uint32(len(r.batches)))
	for _, at := range r.batches {
		data = appendFixed(data, at)
	}
	return append(data, r.outline.Encode()...)
}

func parseOutlineRecord(data []byte) (r outlineRecord, err error) {
	count, data, err := cutFixed[uint32](data)
	for ; count > 0 && err == nil; count-- {
		var at extent
		at, data, err = cutFixed[extent](data)
		r.batches = append(r.batches, at)
	}
	if err != nil {
		return r, err
	}
	r.outline, err = chain.ParseOutline(data)
	return r, damaged(err)
}

// damaged marks an error from parsing what we wrote ourselves.
func damaged(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrDamaged, err)
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }
