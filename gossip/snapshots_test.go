package gossip

import (
	"bufio"
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/sortition"
)

// A shelf has an answer for each kind of request, and chunks without end.
type shelf map[wire.RequestKind]wire.Answer

func (s shelf) Answer(_ peer.ID, r wire.Request) (wire.Answer, error) { return s[r.Kind], nil }
func (shelf) Syncing(peer.ID)                                         {}

func (shelf) Chunk(_ peer.ID, _ uint64, chunk int) ([]byte, error) {
	if chunk < 0 {
		return nil, errors.New("no such chunk")
	}
	return []byte{byte(chunk)}, nil
}

func (c *cast) shelf() shelf {
	m := &snapshot.Manifest{Block: chain.Checkpoint{Height: 4}, Node: snapshot.Part{Size: 1, Chunks: []chain.Hash{{1}}}, Varies: true}
	b := &chain.Block{Header: chain.Header{Height: 4}, Batches: []*chain.Batch{c.batch(0, 1)}, NewSet: &c.genesis.Set}
	return shelf{
		wire.ForOffer:    {Offer: &wire.Offer{Epoch: 2, Set: chain.Hash{3}, Snapshots: []wire.Listing{wire.ListingOf(m)}}},
		wire.ForEpochEnd: {Block: b}, wire.ForBlock: {Block: b}, wire.ForHeader: {Header: &b.Header}, wire.ForManifest: {Manifest: m},
	}
}

func FuzzSnapshotRequest(f *testing.F) {
	b := newBench(f)
	b.Snapshots = b.shelf()
	for kind := range wire.RequestKinds + 1 {
		f.Add(framed(encodeRequest(wire.Request{Kind: kind, Number: 4, Count: wire.MaxChunks})))
	}
	f.Add(framed(encodeRequest(wire.Request{Kind: wire.ForChunks, First: -1, Count: wire.MaxChunks + 1})))
	f.Fuzz(func(t *testing.T, request []byte) {
		var answer bytes.Buffer
		err := b.serveSnapshots(b.from, tape{in: bytes.NewReader(request), out: &answer})
		if err != nil && answer.Len() > 0 || answer.Len() > 4<<10 {
			t.Fatalf("it sent %d bytes, and ended with %v", answer.Len(), err)
		}
		if err != nil {
			return
		}
		asked := must(parseRequest(must(readFrame(bufio.NewReader(bytes.NewReader(request)), maxRequestBytes))))
		if asked.Kind == wire.ForChunks {
			if answer.Len() != 2*asked.Count || asked.Count > wire.MaxChunks {
				t.Fatalf("%d bytes answer %+v", answer.Len(), asked)
			}
		} else if _, err := readAnswer(bufio.NewReader(&answer), asked.Kind, b.Limits); err != nil {
			t.Fatal(err)
		}
	})
}

func FuzzSnapshotAnswer(f *testing.F) {
	c := newCast(f, 4, sortition.Policy{})
	for kind, answer := range c.shelf() {
		f.Add(uint8(kind), framed(encodeAnswer(answer)...))
	}
	f.Fuzz(func(t *testing.T, number uint8, data []byte) {
		kind := wire.RequestKind(number) % wire.ForChunks
		read := func(data []byte) (wire.Answer, error) {
			return readAnswer(bufio.NewReader(bytes.NewReader(data)), kind, c.genesis.Limits)
		}
		answer, err := read(data)
		if err != nil {
			return
		}
		frames := encodeAnswer(answer)
		if again, err := read(framed(frames...)); err != nil || !reflect.DeepEqual(encodeAnswer(again), frames) {
			t.Fatalf("%+v does not come back the same: %v", answer, err)
		}
		if answer.Offer != nil && len(answer.Offer.Snapshots) > wire.MaxListings {
			t.Fatalf("it took an offer of %d snapshots", len(answer.Offer.Snapshots))
		}
	})
}

// A service without Snapshots lacks the protocol, as one of the first release does.
func TestSnapshotRequestsAreAnsweredOrHarmless(t *testing.T) {
	t.Parallel()
	c := newCast(t, 4, sortition.Policy{})
	asker := c.start(0, c.roster(), p2p.Config{})
	released, current, want := c.start(1, c.roster(), asker.spoke()), c.build(2, c.roster(), asker.spoke()), c.shelf()
	current.Snapshots = want
	if err := errors.Join(current.Start(), current.Network.Start()); err != nil {
		t.Fatal(err)
	}
	until(t, "they are linked", func() bool { return asker.hears(released) && asker.hears(current) })
	for kind := range wire.ForChunks {
		got, err := asker.Ask(t.Context(), c.ids[2], wire.Request{Kind: kind}, c.genesis.Limits)
		if err != nil || !reflect.DeepEqual(encodeAnswer(got), encodeAnswer(want[kind])) {
			t.Errorf("kind %d: %+v, %v", kind, got, err)
		}
		if _, err := asker.Ask(t.Context(), c.ids[1], wire.Request{Kind: kind}, c.genesis.Limits); err == nil {
			t.Errorf("a peer without the protocol answered kind %d", kind)
		}
	}
	var chunks []byte
	err := asker.FetchChunks(t.Context(), c.ids[2], wire.Request{Kind: wire.ForChunks, First: 5, Count: 3}, func(_ int, data []byte) error {
		chunks = append(chunks, data...)
		return nil
	})
	if err != nil || !bytes.Equal(chunks, []byte{5, 6, 7}) {
		t.Errorf("chunks %v: %v", chunks, err)
	}
	if !asker.hears(released) || asker.Counters().Penalties+released.Counters().Penalties > 0 {
		t.Error("asking has cost the link to a peer without the protocol")
	}
}
