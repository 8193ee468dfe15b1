package testnet_test

import (
	"context"
	"encoding/binary"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip"
	"github.com/coincide-bft/coincide/internal/faulty"
	"github.com/coincide-bft/coincide/internal/wire"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// byzFlooder is the last of four members. It is silent but for its floods, which it
// writes straight onto streams to the other three.
type byzFlooder struct {
	*byzNet
	member  *faulty.Member
	correct []*node.Node
	sent    atomic.Uint64 // writes, or streams opened
}

// A byzFlood prepares its bytes, and returns what to do to one peer until ctx ends.
type byzFlood struct {
	name    string
	outcome byzOutcome
	prepare func(*byzFlooder) byzAttack
}

type byzOutcome uint8

const (
	byzSlowed byzOutcome = iota
	byzBanned
	byzBannedIfFast // which depends on the machine
)

type byzAttack func(ctx context.Context, victim peer.ID)

func byzStartFlooder(t testing.TB) *byzFlooder {
	f := &byzFlooder{}
	f.byzNet = byzStart(t, testnet.Options{}, byzOnly(3, func(m *faulty.Member) gossip.Tap {
		f.member = m
		return faulty.Silent(m)
	}))
	f.correct = f.Nodes()[:3]
	f.commit(3, f.correct...)
	f.until("the flooder is linked", func() bool { return len(f.member.Peers()) == 3 })
	return f
}

// unleash starts an attack on every correct node.
func (f *byzFlooder) unleash(attack byzAttack) (stop func()) {
	ctx, cancel := context.WithCancel(f.ctx)
	var attackers sync.WaitGroup
	for _, n := range f.correct {
		victim, err := peer.Decode(n.Status().PeerID)
		if err != nil {
			f.t.Fatal(err)
		}
		attackers.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
				attack(ctx, victim)
			}
		})
	}
	return func() { cancel(); attackers.Wait() }
}

func (f *byzFlooder) name(kind string) string {
	return "/coincide/" + f.member.ChainID.String() + "/" + kind
}

// open returns a stream, or nil. It is reset when ctx ends, or by the function returned.
func (f *byzFlooder) open(ctx context.Context, victim peer.ID, kind string) (network.Stream, func()) {
	stream, err := f.member.Network.Host().NewStream(network.WithNoDial(ctx, "linked"), victim, protocol.ID(f.name(kind)))
	if err != nil {
		return nil, nil
	}
	stop := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	return stream, func() { stop(); _ = stream.Reset() }
}

// pour writes chunk after chunk on a stream, as fast as the victim reads.
func (f *byzFlooder) pour(kind string, chunk func(ctx context.Context, i int) []byte) byzAttack {
	return func(ctx context.Context, victim peer.ID) {
		stream, reset := f.open(ctx, victim, kind)
		if stream == nil {
			return
		}
		defer reset()
		go byzDrain(stream)
		if kind == byzMesh { // the stream that this one displaced took its subscriptions along
			var hello pubsubpb.RPC
			for _, phase := range chain.Phases() {
				hello.Subscriptions = append(hello.Subscriptions, &pubsubpb.RPC_SubOpts{Subscribe: new(true), Topicid: new(f.name(string(phase)))})
			}
			_, _ = stream.Write(byzRPC(&hello)) // the next write fails too
		}
		for i := 0; ; i++ {
			if _, err := stream.Write(chunk(ctx, i)); err != nil || ctx.Err() != nil {
				return
			}
			f.sent.Add(1)
		}
	}
}

func (f *byzFlooder) repeat(kind string, chunks ...[]byte) byzAttack {
	return f.pour(kind, func(_ context.Context, i int) []byte { return chunks[i%len(chunks)] })
}

func byzDrain(stream network.Stream) {
	for buffer := make([]byte, 16<<10); ; {
		if _, err := stream.Read(buffer); err != nil {
			return
		}
	}
}

func byzFrame(data []byte) []byte {
	return append(binary.AppendUvarint(nil, uint64(len(data))), data...)
}

func byzField(number protowire.Number, data []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), data)
}

func byzNumber(number protowire.Number, value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(nil, number, protowire.VarintType), value)
}

func byzRPC(rpc *pubsubpb.RPC) []byte {
	data, _ := proto.Marshal(rpc)
	return byzFrame(data)
}

// gossiped returns the frames that publish votes, one in each.
func (f *byzFlooder) gossiped(votes ...chain.Vote) (frames []byte) {
	for _, v := range votes {
		frames = append(frames, f.published(v.Step, byzField(1, v.Encode()))...)
	}
	return frames
}

func (f *byzFlooder) published(step chain.Step, ballot []byte) []byte {
	return byzRPC(&pubsubpb.RPC{Publish: []*pubsubpb.Message{{Topic: new(f.name(string(step.Phase()))), Data: ballot}}})
}

// unsigned gossips votes that differ from all before them, and have no valid signature.
func (f *byzFlooder) unsigned(slot func(tip uint64) chain.Slot) byzAttack {
	var serial atomic.Uint64
	return f.pour(byzMesh, func(context.Context, int) []byte {
		votes := make([]chain.Vote, 32)
		for i := range votes {
			votes[i] = chain.Vote{Slot: slot(f.correct[0].Height()), Signer: 3, Value: chain.One.Value()}
			binary.BigEndian.PutUint64(votes[i].Signature[:], serial.Add(1))
		}
		return f.gossiped(votes...)
	})
}

// batches returns the frames of valid batches, numbered from a given one.
func (f *byzFlooder) batches(from uint64, count, txs, txBytes int) (frames [][]byte) {
	content := slices.Repeat([]chain.Tx{chain.NewTx(make([]byte, txBytes))}, txs)
	for i := range uint64(count) {
		frames = append(frames, byzFrame(chain.NewBatch(f.member.ChainID, f.member.Signer, from+i, content, nil).Encode()))
	}
	return frames
}

const (
	byzMesh    = "meshsub/1.1.0"
	byzControl = "control/1"
	byzBatch   = "batch/1"
	byzSync    = "sync/1"
)

func byzFloods() []byzFlood {
	return []byzFlood{
		{"bad-signatures", byzBanned, func(f *byzFlooder) byzAttack {
			return f.unsigned(func(tip uint64) chain.Slot { return chain.Slot{Height: tip + 4, Step: chain.EstInit} })
		}},
		{"far-heights", byzSlowed, func(f *byzFlooder) byzAttack {
			return f.unsigned(func(uint64) chain.Slot { return chain.Slot{Height: math.MaxUint64, Step: chain.EstInit} })
		}},
		{"far-rounds", byzSlowed, func(f *byzFlooder) byzAttack {
			return f.unsigned(func(tip uint64) chain.Slot { return chain.Slot{Height: tip + 2, Round: 1 << 30, Step: chain.EstInit} })
		}},
		{"early-votes", byzSlowed, (*byzFlooder).earlyVotes},
		{"subscriptions", byzSlowed, func(f *byzFlooder) byzAttack {
			return f.repeat(byzMesh, byzRPC(&pubsubpb.RPC{Subscriptions: slices.Repeat([]*pubsubpb.RPC_SubOpts{{}}, 30_000)}))
		}},
		{"batches-out-of-turn", byzSlowed, func(f *byzFlooder) byzAttack { return f.repeat(byzBatch, f.batches(3000, 24, 1, 1<<20)...) }},
		{"batches-of-tiny-txs", byzSlowed, func(f *byzFlooder) byzAttack { return f.repeat(byzBatch, f.batches(1<<40, 1, 28_000, 1)...) }},
		{"batches-in-turn", byzSlowed, (*byzFlooder).batchesInTurn},
		{"summaries", byzSlowed, func(f *byzFlooder) byzAttack {
			return f.pour(byzControl, func(context.Context, int) []byte {
				summary := slices.Concat(byzNumber(1, f.correct[0].Height()+1), byzField(3, make([]byte, 4)))
				return slices.Repeat(byzFrame(byzField(2, summary)), 256)
			})
		}},
		{"wants", byzSlowed, func(f *byzFlooder) byzAttack {
			roots := chain.Body{}.Root()
			hashes := slices.Repeat(roots[:], wire.MaxWanted)
			return f.repeat(byzControl, byzFrame(slices.Concat(byzField(3, hashes), byzField(4, hashes))))
		}},
		{"recalls", byzSlowed, func(f *byzFlooder) byzAttack {
			return f.repeat(byzControl, slices.Repeat(byzFrame(byzNumber(8, 1)), 1024))
		}},
		{"empty-items", byzBanned, func(f *byzFlooder) byzAttack {
			return f.repeat(byzControl, byzFrame(slices.Repeat(byzField(7, nil), 1<<20)))
		}},
		{"sync-requests", byzSlowed, (*byzFlooder).syncRequests},
		{"lookups", byzSlowed, func(f *byzFlooder) byzAttack {
			findNode := slices.Concat(byzNumber(1, 4), byzField(2, []byte(f.member.Network.Host().ID())))
			return f.repeat("kad/1.0.0", slices.Repeat(byzFrame(findNode), 256))
		}},
		{"silent-streams", byzSlowed, (*byzFlooder).silentStreams},
		{"stream-churn", byzBannedIfFast, (*byzFlooder).streamChurn},
	}
}

// earlyVotes sends valid votes for the rounds of a coming height, each of which must be
// checked and kept. It sends about as many as are read, so that they are still fresh.
func (f *byzFlooder) earlyVotes() byzAttack {
	var mu sync.Mutex
	var height uint64
	var frames []byte
	return f.pour(byzMesh, func(ctx context.Context, _ int) []byte {
		for b, err := range f.correct[0].Blocks(ctx, f.correct[0].Height()+1) {
			mu.Lock()
			defer mu.Unlock()
			if err == nil && b.Height > height {
				height, frames = b.Height, nil
				for i := range uint32(9) {
					slot := chain.Slot{Height: height + 8, Round: i, Step: chain.EstInit}
					frames = append(frames, f.gossiped(f.member.Voter.Cast(slot, chain.One.Value()).Vote())...)
				}
			}
			return frames
		}
		return nil
	})
}

// batchesInTurn sends small batches that can all be committed.
func (f *byzFlooder) batchesInTurn() byzAttack {
	frames := f.batches(1, 2000, 1, 1)
	var mu sync.Mutex
	return f.pour(byzBatch, func(_ context.Context, i int) []byte {
		mu.Lock()
		defer mu.Unlock()
		if i == len(frames) {
			frames = append(frames, f.batches(uint64(i+1), 1, 1, 1)...)
		}
		return frames[i]
	})
}

func (f *byzFlooder) syncRequests() byzAttack {
	request := byzFrame(slices.Concat(byzNumber(1, 1), byzNumber(2, math.MaxUint32)))
	return func(ctx context.Context, victim peer.ID) {
		for stream, reset := f.open(ctx, victim, byzSync); stream != nil; stream, reset = f.open(ctx, victim, byzSync) {
			_, _ = stream.Write(request)
			byzDrain(stream)
			reset()
			f.sent.Add(1)
		}
	}
}

// silentStreams opens all the streams that it may, and on each sends all but the end of
// a long frame.
func (f *byzFlooder) silentStreams() byzAttack {
	unfinished := map[string][]byte{
		byzControl: byzFrame(make([]byte, 2<<20)), byzBatch: byzFrame(make([]byte, 1<<20)), byzMesh: byzFrame(make([]byte, 60<<10)),
		byzSync: byzFrame(make([]byte, 8)), "kad/1.0.0": byzFrame(make([]byte, 4<<20)), "heartbeat/1": make([]byte, 1<<20),
	}
	return func(ctx context.Context, victim peer.ID) {
		var writers sync.WaitGroup
		defer writers.Wait()
		for range 64 {
			for kind, frame := range unfinished {
				if stream, _ := f.open(ctx, victim, kind); stream != nil {
					writers.Go(func() { _, _ = stream.Write(frame[:len(frame)-1]) })
					f.sent.Add(1)
				}
			}
		}
		<-ctx.Done()
	}
}

func (f *byzFlooder) streamChurn() byzAttack {
	return func(ctx context.Context, victim peer.ID) {
		for stream, reset := f.open(ctx, victim, byzControl); stream != nil; stream, reset = f.open(ctx, victim, byzControl) {
			_ = stream.CloseWrite()
			_, _ = stream.Read(make([]byte, 1))
			reset()
			f.sent.Add(1)
		}
	}
}
