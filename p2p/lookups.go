package p2p

import (
	"context"
	"fmt"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"
)

// The DHT library answers as fast as it is asked, and takes messages of 4 MiB.
const (
	maxQuestionBytes = 1 << 10   // a question names one peer
	maxAnswerBytes   = 256 << 10 // an answer names twenty, with their addresses

	// A peer's questions are read at lookupReads a second. Each takes two reads, and
	// opening a stream counts as lookupOpenReads.
	lookupReads     = 50
	lookupBurst     = 1000
	lookupOpenReads = 10
)

// lookupStream bounds what the DHT reads. The library reads a message's length and then
// asks for the whole of it, so the size of a read is the size of a message.
type lookupStream struct {
	network.Stream
	ctx      context.Context
	maxBytes int
	reads    *rate.Limiter // nil for answers, which come only when asked for
}

func (s lookupStream) Read(p []byte) (int, error) {
	if len(p) > s.maxBytes {
		return 0, fmt.Errorf("a DHT message has %d bytes, and the limit is %d", len(p), s.maxBytes)
	}
	if s.reads != nil {
		if err := s.reads.Wait(s.ctx); err != nil {
			return 0, err
		}
	}
	return s.Stream.Read(p)
}

// serveLookups reads the questions of each admitted peer at a bounded rate.
func (n *Network) serveLookups(handler network.StreamHandler) network.StreamHandler {
	return func(s network.Stream) {
		reads := n.lookupLimiter(s.Conn().RemotePeer())
		if reads.WaitN(n.ctx, lookupOpenReads) != nil {
			_ = s.Reset()
			return
		}
		handler(lookupStream{s, n.ctx, maxQuestionBytes, reads})
	}
}

func (n *Network) lookupLimiter(p peer.ID) *rate.Limiter {
	n.mu.Lock()
	defer n.mu.Unlock()
	state := n.stateOf(p)
	if state.questions == nil {
		state.questions = rate.NewLimiter(lookupReads, lookupBurst)
	}
	return state.questions
}
