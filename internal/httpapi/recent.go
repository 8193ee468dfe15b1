package httpapi

import (
	"context"
	"encoding/json"
	"net/http"
	"sync/atomic"

	"github.com/coincide-bft/coincide/chain"
)

const (
	maxRecent     = 64
	defaultRecent = 20
	// followedBlocks is how far behind the tip a block is still in the node's memory.
	followedBlocks = 3
)

// A summary is a block without its transactions and signatures.
type summary struct {
	Height   uint64        `json:"height"`
	Hash     chain.Hash    `json:"hash"`
	Epoch    uint64        `json:"epoch"`
	Time     int64         `json:"time"`
	Outcome  chain.Outcome `json:"outcome"`
	Txs      int           `json:"txs"`
	Bytes    int           `json:"bytes"`
	Step     chain.Step    `json:"step"`
	Proposer string        `json:"proposer"`
	Signers  []string      `json:"signers"`

	// Members are named only when a client asks.
	proposer int
	signers  []int
}

func summarize(b *chain.Block) *summary {
	s := &summary{
		Height: b.Height, Hash: b.Hash(), Epoch: b.Epoch, Time: b.Time, Outcome: b.Outcome(),
		Txs: b.TxCount() - len(b.Repeats), Bytes: len(b.Payload), Step: b.Certificate.Step, proposer: b.Proposer,
	}
	for _, batch := range b.Batches {
		s.Bytes += batch.Size()
	}
	for _, vote := range b.Certificate.Votes {
		s.signers = append(s.signers, vote.Signer)
	}
	for _, e := range b.Certificate.Equivocators {
		s.signers = append(s.signers, e.Signer)
	}
	return s
}

func (s summary) named(name func(epoch uint64, member int) string) summary {
	if s.proposer != chain.NoProposer {
		s.Proposer = name(s.Epoch, s.proposer)
	}
	s.Signers = make([]string, len(s.signers))
	for i, signer := range s.signers {
		s.Signers[i] = name(s.Epoch, signer)
	}
	return s
}

// recentBlocks holds summaries by their height modulo its size.
type recentBlocks [2 * maxRecent]atomic.Pointer[summary]

func (s *Server) summary(height uint64) (*summary, error) {
	slot := &s.recent[height%uint64(len(s.recent))]
	if known := slot.Load(); known != nil && known.Height == height {
		return known, nil
	}
	b, err := s.backend.Block(height)
	if err != nil {
		return nil, err
	}
	made := summarize(b)
	slot.Store(made)
	return made, nil
}

// follow summarizes blocks while they are in memory, so that a page that watches a busy
// chain does not have them read back from disk.
func (s *Server) follow(ctx context.Context, next uint64) {
	for ; s.backend.Reach(ctx, next) == nil; next++ {
		if tip := s.backend.Height(); tip-next >= followedBlocks {
			next = tip
		}
		_, _ = s.summary(next) // getRecent tries again
	}
}

func (s *Server) getRecent(w http.ResponseWriter, r *http.Request) error {
	limit := uint64(defaultRecent)
	if query := r.URL.Query(); query.Has("limit") {
		var err error
		if limit, err = parseNumber("limit", query.Get("limit")); err != nil || limit < 1 || limit > maxRecent {
			return refuse(http.StatusBadRequest, "limit must be from 1 to %d, not %.40q", maxRecent, query.Get("limit"))
		}
	}
	return s.answer(w, r, s.encoders, func() ([]byte, error) {
		blocks, name, tip := []summary{}, s.namer(), s.backend.Height()
		for back := range min(limit, tip) {
			// A block that is pruned or damaged is left out; asking for it tells which.
			if b, err := s.summary(tip - back); err == nil {
				blocks = append(blocks, b.named(name))
			}
		}
		return json.Marshal(map[string][]summary{"blocks": blocks})
	})
}
