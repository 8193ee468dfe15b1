package p2p

import (
	"context"
	"encoding/binary"
	"testing"
	"time"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"
)

func TestQuestionsAreMeteredAndLongOnesRefused(t *testing.T) {
	c := newCast(t, 2)
	server, asker := c.build(0, c.members(2), Config{}), c.build(1, c.members(2), Config{})
	must(t, server.Start())
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must(t, asker.Host().Connect(ctx, peer.AddrInfo{ID: c.ids[0], Addrs: server.Host().Addrs()}))
	ask := func(keyBytes int) error {
		s, err := asker.Host().NewStream(ctx, c.ids[0], server.dhtProtocol())
		must(t, err)
		defer func() { _ = s.Reset() }()
		question, err := proto.Marshal(dhtpb.NewMessage(dhtpb.Message_FIND_NODE, make([]byte, keyBytes), 0))
		must(t, err)
		_, _ = s.Write(append(binary.AppendUvarint(nil, uint64(len(question))), question...))
		_, err = s.Read(make([]byte, 1))
		return err
	}
	if err := ask(maxQuestionBytes); err == nil {
		t.Error("a question past the limit was answered")
	}
	limiter := server.lookupLimiter(c.ids[1])
	const debt = 5
	start := time.Now()
	limiter.ReserveN(start, int(limiter.TokensAt(start)))
	limiter.ReserveN(start, debt)
	must(t, ask(32))
	if took := time.Since(start); took < debt*time.Second/lookupReads {
		t.Errorf("a peer in debt was answered after %v", took)
	}
}
