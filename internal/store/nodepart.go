package store

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/coincide-bft/coincide/chain"
)

// ErrUnfit says that a snapshot is malformed, or does not go with its blocks.
var ErrUnfit = errors.New("the snapshot does not fit the chain")

// A nodePart is the start of a snapshot's part of that name. The id and the place of each
// transaction from firstID on follow it. docs/formats.md has the layout.
type nodePart struct {
	state   *chain.State
	digests []chain.Hash // oldest first, up to the state's tip
	blocks  []derived    // for each of snapshotHeights
	txs     uint64       // so far, without repeats
}

// derived is what a node works out of a block from those before it, and so no peer's copy has.
type derived struct {
	firstTx uint64
	time    int64
	repeats []int
}

// partEntrySize is that of an entry of ids/, without its checksum.
const partEntrySize = idSize + 8

// snapshotHeights returns those of the blocks that a store has after it has installed a state.
func snapshotHeights(state *chain.State) []uint64 {
	return slices.Compact(append(state.EpochEnds(), state.Tip().Height))
}

// firstID covers the window for repeats, and all of the last block.
func (s *Store) firstID(p *nodePart) uint64 {
	return min(s.windowStart(p.txs), p.blocks[len(p.blocks)-1].firstTx)
}

// WriteNodePart writes the node's part of the snapshot after a block that is not pruned. It is
// given the state then, and the application's last digests, oldest first.
func (s *Store) WriteNodePart(to io.Writer, state *chain.State, digests []chain.Hash) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	p := &nodePart{state: state.Common(), digests: digests}
	for _, height := range snapshotHeights(state) {
		entry, err := s.blockEntry(height)
		if err != nil {
			return err
		}
		p.blocks = append(p.blocks, derived{entry.FirstTx, entry.time, entry.repeats})
	}
	at := s.durable.Load()
	if p.txs = at.Txs; at.Height > state.Tip().Height {
		next, err := s.blockEntry(state.Tip().Height + 1)
		if err != nil {
			return err
		}
		p.txs = next.FirstTx
	}
	_, err := to.Write(p.encode())
	var data []byte
	for tx := s.firstID(p); tx < p.txs && err == nil; tx += entryRead {
		data = data[:0]
		err = s.eachTx(tx, min(tx+entryRead, p.txs), func(e *txEntry) {
			data = binary.BigEndian.AppendUint64(append(data, e.id[:]...), uint64(e.place))
		})
		if err == nil {
			_, err = to.Write(data)
		}
	}
	return err
}

func (p *nodePart) encode() []byte {
	state := p.state.Encode()
	data := append(appendFixed(nil, uint64(len(state))), state...)
	data = appendFixed(data, uint64(len(p.digests)))
	for i := range p.digests {
		data = append(data, p.digests[i][:]...)
	}
	for _, b := range p.blocks {
		data = appendFixed(appendFixed(appendFixed(data, b.firstTx), uint64(b.time)), uint64(len(b.repeats)))
		for _, index := range b.repeats {
			data = binary.BigEndian.AppendUint32(data, uint32(index))
		}
	}
	return appendFixed(data, p.txs)
}

// A partReader keeps the first error, and reads zeros after it. It never sets aside more
// memory than there were bytes to fill.
type partReader struct {
	from *bufio.Reader
	err  error
}

func (r *partReader) require(holds bool, fault string) {
	if r.err == nil && !holds {
		r.err = fmt.Errorf("%w: %s", ErrUnfit, fault)
	}
}

func (r *partReader) note(err error) {
	r.require(!errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF), "it ends too soon")
	r.err = cmp.Or(r.err, err)
}

func (r *partReader) fill(data []byte) []byte {
	if clear(data); r.err == nil {
		_, err := io.ReadFull(r.from, data)
		r.note(err)
	}
	return data
}

func (r *partReader) number() uint64 { return binary.BigEndian.Uint64(r.fill(make([]byte, 8))) }

func (s *Store) readNodePart(r *partReader) *nodePart {
	p, state := &nodePart{}, bytes.Buffer{}
	_, err := io.CopyN(&state, r.from, int64(r.number()))
	r.note(err)
	if p.state, err = chain.ParseState(s.genesis, state.Bytes()); err != nil {
		r.require(false, err.Error())
		return nil
	}
	count := r.number()
	r.require(count == 0 || count == min(uint64(s.limits.DigestLag), p.state.Tip().Height), "it has too many or too few digests")
	for ; count > 0 && r.err == nil; count-- {
		p.digests = append(p.digests, chain.Hash(r.fill(make([]byte, len(chain.Hash{})))))
	}
	for range snapshotHeights(p.state) {
		b, last := derived{firstTx: r.number(), time: int64(r.number())}, -1
		for count := r.number(); count > 0 && r.err == nil; count-- {
			index := binary.BigEndian.Uint32(r.fill(make([]byte, 4)))
			r.require(index < maxBlockTxs && int(index) > last, "a list of repeats is malformed")
			b.repeats, last = append(b.repeats, int(index)), int(index)
		}
		p.blocks = append(p.blocks, b)
	}
	p.txs = r.number()
	r.require(p.blocks[len(p.blocks)-1].firstTx <= p.txs, "it counts too few transactions")
	return p
}

// readIDs visits the rest of a part, with each transaction's number.
func (s *Store) readIDs(r *partReader, p *nodePart, visit func(tx uint64, e *txEntry) error) error {
	var e txEntry
	data := make([]byte, partEntrySize)
	for tx := s.firstID(p); tx < p.txs && r.err == nil; tx++ {
		before := e.place
		e = txEntry{chain.Hash(r.fill(data)), place(binary.BigEndian.Uint64(data[idSize:]))}
		if r.require(e.place > before && e.place.location().Height <= p.state.Tip().Height, "its transactions are out of order"); r.err == nil {
			r.err = visit(tx, &e)
		}
	}
	if _, err := r.from.ReadByte(); !errors.Is(err, io.EOF) {
		r.note(err)
		r.require(false, "it goes on past its end")
	}
	return r.err
}
