package gossip

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/p2p"
)

// A streamBench is a bench whose sender is replaced each time that it is banned.
type streamBench struct {
	bench
	members, unused []peer.ID
}

func newStreamBench(f *testing.F) *streamBench {
	b := &streamBench{bench: newBench(f)}
	b.SetLimits(chain.Limits{BatchBytes: 400, BlockBatches: 3, PayloadBytes: 8})
	for i := range 500 {
		b.members = append(b.members, must(p2p.PeerID(sha256.Sum256(fmt.Append(nil, i)))))
	}
	b.Network = nil // the first is closed with the bench
	b.nextSender(f)
	f.Cleanup(func() { b.closeNetwork(f) })
	return b
}

func (b *streamBench) closeNetwork(t testing.TB) {
	if b.Network == nil {
		return
	}
	if err := b.Network.Close(); err != nil {
		t.Fatal(err)
	}
}

// nextSender takes a new network, which has no bans, when all senders are used up.
func (b *streamBench) nextSender(t testing.TB) {
	if len(b.unused) == 0 {
		b.closeNetwork(t)
		cfg := p2p.Config{ChainID: "c0ffee", Identity: b.keys[0].IdentityKey(), Host: b.host}
		b.Network, b.unused = must(p2p.New(cfg, p2p.Roster{Members: append(b.members, b.ids[0])})), b.members
	}
	b.from, b.unused = b.link(b.from.ctx, b.unused[0]), b.unused[1:]
}

// bans runs a handler, checks what the node took, and reports whether it banned the sender.
func (b *streamBench) bans(t *testing.T, handler func()) bool {
	handler()
	b.holdsOnlyValid(t)
	b.warnings = nil
	if b.admitted(b.from.id) {
		return false
	}
	b.nextSender(t)
	return true
}

// splitFrames is the model of a stream: its whole frames within the limit that is in force, and whether
// it ends with one that no rules allow.
func (b *streamBench) splitFrames(data []byte, limit func(chain.Limits) int) (frames [][]byte, tooLong bool) {
	for {
		length, n := binary.Uvarint(data)
		if n <= 0 {
			return frames, false
		}
		if tooLong = length > uint64(limit(chain.MaxLimits())); tooLong || length > uint64(len(data)-n) {
			return frames, tooLong
		}
		if int(length) <= limit(*b.limits.Load()) {
			frames = append(frames, data[n:][:length])
		}
		data = data[n:][length:]
	}
}

func FuzzControlStream(f *testing.F) {
	b := newStreamBench(f)
	for _, m := range b.messages() {
		f.Add(framed(m.encode(), b.messages()[0].encode()))
	}
	f.Add(framed([]byte("garbage")))
	f.Add(binary.AppendUvarint(nil, 1<<40))
	forged := func(v chain.Vote) bool { _, err := b.vf.Vote(v); return err != nil }
	f.Fuzz(func(t *testing.T, data []byte) {
		frames, faulty := b.splitFrames(data, controlLimit)
		tips := b.tips
		for _, frame := range frames {
			m, err := parseControl(frame)
			if err != nil || !m.Recalled && slices.ContainsFunc(m.Votes, forged) {
				faulty = true
				break
			}
			if m.Tip != nil {
				tips++
			}
		}
		banned := b.bans(t, func() { _ = b.readControl(b.from, tape{in: bytes.NewReader(data)}) }) // it always ends with an error
		if banned != faulty || b.tips != tips {
			t.Fatalf("banned: %v, want %v; %d tips have been heard, want %d", banned, faulty, b.tips, tips)
		}
	})
}

func FuzzBatchStream(f *testing.F) {
	b := newStreamBench(f)
	first := b.batch(1, 1).Encode()
	f.Add(framed(first, first, b.batch(2, 1).Encode()))
	f.Add(framed(make([]byte, 401), first, []byte("garbage")))
	f.Add(binary.AppendUvarint(nil, 1<<40))
	f.Fuzz(func(t *testing.T, data []byte) {
		frames, faulty := b.splitFrames(data, batchLimit)
		want, taken := map[chain.Hash]bool{}, 0
		for _, frame := range frames {
			batch, err := chain.ParseBatch(frame)
			if err == nil && batch.Size() > b.limits.Load().BatchBytes {
				continue
			}
			if err != nil || b.vf.Batch(batch) != nil {
				faulty = true
				break
			}
			want[batch.ID()] = true
		}
		banned := b.bans(t, func() {
			_ = b.readBatches(b.from, tape{in: bytes.NewReader(data)}) // it always ends with an error
			taken = len(b.batches)
		})
		if banned != faulty || taken != len(want) {
			t.Fatalf("banned: %v, want %v; %d batches were taken, want %d", banned, faulty, taken, len(want))
		}
	})
}

func FuzzTopicValidator(f *testing.F) {
	b := newStreamBench(f)
	phases := chain.Phases()
	for i := range phases {
		f.Add(uint8(i), encodeBallot(b.ballot()))
		f.Add(uint8(i), encodeBallot(Ballot{Vote: b.vote(1, 1).Vote()}))
	}
	f.Fuzz(func(t *testing.T, topic uint8, data []byte) {
		phase, want := phases[int(topic)%len(phases)], pubsub.ValidationReject
		if ballot, err := parseBallot(data); err == nil && ballot.Vote.Step.Phase() == phase {
			if _, err := b.vf.Vote(ballot.Vote); err == nil {
				want = pubsub.ValidationAccept
			}
		}
		var got pubsub.ValidationResult
		banned := b.bans(t, func() { got = b.validate(phase, b.from.id, data) })
		if got != want || banned != (want == pubsub.ValidationReject) {
			t.Fatalf("the result is %v, want %v; banned: %v", got, want, banned)
		}
	})
}

func FuzzInspect(f *testing.F) {
	b := newBench(f)
	f.Add(must(proto.Marshal(&pubsubpb.RPC{
		Publish: []*pubsubpb.Message{{Data: []byte("vote"), Topic: new("first")}},
		Control: &pubsubpb.ControlMessage{Ihave: []*pubsubpb.ControlIHave{{MessageIDs: []string{string(make([]byte, messageIDBytes))}}}},
	})))
	f.Fuzz(func(t *testing.T, data []byte) {
		var member, guest pubsub.RPC
		if errors.Join(proto.Unmarshal(data, &member.RPC), proto.Unmarshal(data, &guest.RPC)) != nil {
			return
		}
		if err := b.inspect(b.ids[b.guest()], &guest); err != nil || guest.Publish != nil || guest.Control != nil {
			t.Fatalf("a guest's RPC comes through as %v: %v", &guest.RPC, err)
		}
		if cost := rpcCost(&member); cost < float64(max(1, len(member.Publish))) {
			t.Fatalf("%d messages cost %v", len(member.Publish), cost)
		}
		if b.inspect(b.from.id, &member) != nil {
			return
		}
		for _, m := range member.Publish {
			if len(m.ProtoReflect().GetUnknown()) > 0 {
				t.Fatal("padding would be relayed")
			}
		}
	})
}

// A tapeHost answers each stream that is opened with the same bytes.
type tapeHost struct {
	host.Host
	answer []byte
}

type resettableTape struct{ tape }

func (resettableTape) Reset() error { return nil }

func (h *tapeHost) NewStream(context.Context, peer.ID, ...protocol.ID) (network.Stream, error) {
	return resettableTape{tape{in: bytes.NewReader(h.answer), out: new(bytes.Buffer)}}, nil
}

func FuzzFetchChunks(f *testing.F) {
	b := newBench(f)
	h := &tapeHost{Host: b.host}
	b.host = h
	f.Add(uint8(1), framed([]byte("one"), nil, []byte("unasked")))
	f.Add(uint8(0), binary.AppendUvarint(nil, snapshot.ChunkBytes+1))
	f.Fuzz(func(t *testing.T, more uint8, answer []byte) {
		request := wire.Request{Kind: wire.ForChunks, First: 5, Count: 1 + int(more)%wire.MaxChunks}
		sent, taken := bufio.NewReader(bytes.NewReader(answer)), 0
		h.answer = answer
		err := b.FetchChunks(t.Context(), b.from.id, request, func(chunk int, data []byte) error {
			if want, err := readFrame(sent, snapshot.ChunkBytes); err != nil || chunk != request.First+taken || !bytes.Equal(data, want) {
				t.Fatalf("chunk %d is %q, want %q: %v", chunk, data, want, err)
			}
			taken++
			return nil
		})
		if taken > request.Count || (err == nil) != (taken == request.Count) {
			t.Fatalf("%d of %d chunks were taken, with the error %v", taken, request.Count, err)
		}
	})
}
