package gossip

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip/internal/pb"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/sortition"
)

// A bench is a node that is handed bytes as if from a member, and never waits.
type bench struct {
	*cast
	testNode
	from *link
}

func newBench(t testing.TB) bench {
	c := newCast(t, 4, sortition.Policy{})
	n := c.build(0, c.roster(), p2p.Config{})
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	return bench{c, n, n.link(ended, c.ids[1])}
}

// holdsOnlyValid checks what the node took and what it answered, and empties it.
func (b bench) holdsOnlyValid(t *testing.T) {
	for _, v := range b.votes {
		if _, err := b.vf.Vote(v.Vote()); err != nil {
			t.Fatal(err)
		}
	}
	answers := b.from.control.take()
	for _, frame := range answers {
		if _, err := parseControl(frame); err != nil {
			t.Fatalf("its answer would get the node banned: %v", err)
		}
	}
	b.from.control.free(answers)
	b.offered, b.votes, b.batches = nil, nil, nil
}

func (c *cast) ballot() Ballot {
	body := chain.Body{Batches: []chain.Hash{{1}}, Payload: []byte("payload")}
	return Ballot{Vote: c.vf.Voter(c.keys[1]).Propose(chain.NewState(c.genesis).Header(body)).Vote(), Body: &body}
}

func (c *cast) messages() []control {
	first := c.ballot()
	return []control{
		{Message{Tip: &wire.Tip{Height: 3, Oldest: 1}}, 5, true},
		{Message: Message{Summary: &wire.Summary{Height: 1, Votes: agreement.Summary{{Step: chain.Init, Signers: []byte{5}}}, Batches: []uint64{1, 2}}}},
		{Message: Message{Votes: []chain.Vote{first.Vote}, Bodies: []chain.Body{*first.Body}, Recall: true}},
		{Message: Message{Want: wire.Want{Bodies: []chain.Hash{{1}}, Batches: []chain.Hash{{2}}}, Haves: []wire.Have{{Sequence: 1}}}},
		{Message: Message{Holdings: &wire.Holdings{Held: []wire.Held{{Origin: 1, Sequence: 2}}, Hello: true, Ack: &wire.Ack{At: time.Second}}}},
		{Message: Message{Recalled: true, Tip: &wire.Tip{}, Votes: []chain.Vote{c.vote(0, 1).Vote()}}},
	}
}

func framed(frames ...[]byte) []byte {
	var out bytes.Buffer
	w := bufio.NewWriter(&out)
	for _, frame := range frames {
		writeFrame(w, frame)
	}
	_ = w.Flush()
	return out.Bytes()
}

func FuzzFrame(f *testing.F) {
	f.Add(framed([]byte("frame")), 5)
	f.Add(bytes.Repeat([]byte{0xff}, 11), -1)
	f.Fuzz(func(t *testing.T, data []byte, limit int) {
		limit %= 1 << 16
		frame, err := readFrame(bufio.NewReader(bytes.NewReader(data)), limit)
		if len(frame) > max(limit, 0) || err == nil && !bytes.Contains(data, frame) {
			t.Fatalf("read %d bytes, with a limit of %d", len(frame), limit)
		}
	})
}

func FuzzBallot(f *testing.F) {
	b := newBench(f)
	f.Add(encodeBallot(b.ballot()))
	f.Add(encodeBallot(Ballot{Vote: b.vote(1, 1).Vote()}))
	f.Fuzz(func(t *testing.T, data []byte) {
		ballot, err := parseBallot(data)
		if err == nil && len(data) > len(encodeBallot(ballot))+maxBallotExtra {
			t.Fatal("padding was let through")
		}
		if added, _ := b.takeBallot(ballot.Vote.Step.Phase(), b.from.id, data); added && err != nil {
			t.Fatalf("a vote was counted despite: %v", err)
		}
		b.holdsOnlyValid(t)
	})
}

func FuzzControl(f *testing.F) {
	b := newBench(f)
	for _, m := range b.messages() {
		f.Add(m.encode())
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		m, err := parseControl(frame)
		if b.takeControl(b.from, frame) == nil && err != nil {
			t.Fatalf("a message was taken despite: %v", err)
		}
		if err == nil && !bytes.Equal(must(parseControl(m.encode())).encode(), m.encode()) {
			t.Fatal("the message changes when it is encoded again")
		}
		b.holdsOnlyValid(t)
	})
}

func FuzzBatch(f *testing.F) {
	b := newBench(f)
	f.Add(b.batch(1, 1).Encode())
	f.Fuzz(func(t *testing.T, frame []byte) {
		if err := b.takeBatch(b.from, frame); (err == nil) != (len(b.batches) == 1) {
			t.Fatalf("%d batches were taken, with the error %v", len(b.batches), err)
		}
		b.holdsOnlyValid(t)
	})
}

func (c *cast) block(height uint64) *chain.Block {
	return &chain.Block{Header: chain.Header{Height: height}, Batches: []*chain.Batch{c.batch(1, 1), c.batch(1, 2)}}
}

func FuzzBlock(f *testing.F) {
	block := newCast(f, 4, sortition.Policy{}).block(1)
	f.Add(framed(block.Outline().Encode(), block.Batches[0].Encode(), block.Batches[1].Encode()))
	limits := chain.Limits{BatchBytes: 200, BlockBytes: 310, BlockBatches: 3, PayloadBytes: 8}
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := readBlock(bufio.NewReader(bytes.NewReader(data)), limits)
		if err == nil && (limits.CheckBody(b.Body()) != nil || wire.BlockBytes(b) > limits.BlockBytes+len(b.Payload)) {
			t.Fatal("a block past the limits was read")
		}
	})
}

// tape is a stream that reads from one buffer and writes to another.
type tape struct {
	network.Stream
	in  io.Reader
	out *bytes.Buffer
}

func (t tape) Read(p []byte) (int, error)     { return t.in.Read(p) }
func (t tape) Write(p []byte) (int, error)    { return t.out.Write(p) }
func (tape) SetReadDeadline(time.Time) error  { return nil }
func (tape) SetWriteDeadline(time.Time) error { return nil }

func FuzzBlockRequest(f *testing.F) {
	b := newBench(f)
	batches := b.block(1).Batches
	for height := range uint64(wire.MaxSpan + 10) {
		b.blocks = append(b.blocks, &chain.Block{Header: chain.Header{Height: height + 1}, Batches: batches})
	}
	f.Add(framed(marshal(&pb.BlockRequest{From: 1, Count: 1 << 31})))
	f.Add(framed(marshal(&pb.BlockRequest{From: 1<<64 - 1, Count: 3})))
	f.Fuzz(func(t *testing.T, request []byte) {
		var answer bytes.Buffer
		_ = b.serveBlocks(b.from, tape{in: bytes.NewReader(request), out: &answer})
		for r, count := bufio.NewReader(&answer), 1; r.Buffered()+answer.Len() > 0; count++ {
			if _, err := readBlock(r, b.Limits); err != nil || count > wire.MaxSpan {
				t.Fatalf("block %d of the answer: %v", count, err)
			}
		}
	})
}

func TestMessagePastACountIsRefusedBeforeItIsDecoded(t *testing.T) {
	c := newCast(t, 4, sortition.Policy{})
	holding := (&control{Message: Message{Summary: &wire.Summary{Votes: agreement.Summary{{}}}}}).encode()
	for limit, item := range map[int][]byte{
		wire.MaxVotes:    (&control{Message: Message{Votes: []chain.Vote{c.vote(0, 1).Vote()}}}).encode(),
		maxBodiesInFrame: (&control{Message: Message{Bodies: []chain.Body{{}}}}).encode(),
		wire.MaxHaves:    (&control{Message: Message{Haves: []wire.Have{{}}}}).encode(),
		maxHoldings:      holding, // protobuf merges the summaries into one
	} {
		if _, err := parseControl(bytes.Repeat(item, limit)); err != nil {
			t.Errorf("%d items: %v", limit, err)
		}
		frame := bytes.Repeat(item, limit+1)
		allocations := testing.AllocsPerRun(1, func() {
			if _, err := parseControl(frame); err == nil {
				t.Errorf("%d items were taken", limit+1)
			}
		})
		if limit > 100 && allocations > float64(limit) {
			t.Errorf("refusing %d items took %v allocations", limit+1, allocations)
		}
	}
}

func TestBallotWithPaddingOrAnotherBodyIsRefused(t *testing.T) {
	ballot := newCast(t, 4, sortition.Policy{}).ballot()
	padding := protowire.AppendBytes(protowire.AppendTag(nil, 15, protowire.BytesType), make([]byte, maxBallotExtra))
	must(parseBallot(encodeBallot(ballot)))
	for _, data := range [][]byte{slices.Concat(encodeBallot(ballot), padding), encodeBallot(Ballot{Vote: ballot.Vote, Body: &chain.Body{}})} {
		if _, err := parseBallot(data); err == nil {
			t.Errorf("a ballot of %d bytes was taken", len(data))
		}
	}
}
