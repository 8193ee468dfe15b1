package gossip

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/coincide-bft/coincide/agreement"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip/internal/pb"
	"github.com/coincide-bft/coincide/internal/wire"
)

// The messages, which package wire describes.
type (
	// Ballot travels on a topic.
	Ballot = wire.Ballot
	// Message travels on a control stream.
	Message = wire.Message
)

// A control is a frame on a control stream: a message, or the stream's own business.
type control struct {
	Message
	instance uint64
	twin     bool
}

func encodeBallot(b Ballot) []byte {
	out := &pb.Ballot{Vote: b.Vote.Encode()}
	if b.Body != nil {
		out.Body = b.Body.Encode()
	}
	return marshal(out)
}

func parseBallot(data []byte) (b Ballot, err error) {
	var in pb.Ballot
	if err := proto.Unmarshal(data, &in); err != nil {
		return b, fmt.Errorf("malformed ballot: %w", err)
	}
	// Padding would be relayed with the vote, at the cost of correct members.
	if extra := len(data) - len(in.Vote) - len(in.Body); extra > maxBallotExtra {
		return b, fmt.Errorf("a ballot is padded with %d bytes", extra)
	}
	if b.Vote, err = chain.ParseVote(in.Vote); err != nil || in.Body == nil {
		return b, err
	}
	body, err := chain.ParseBody(in.Body)
	if err != nil {
		return b, err
	}
	if b.Vote.Header == nil || b.Vote.Header.BodyRoot != body.Root() {
		return b, errors.New("the body is not that of the proposal that it came with")
	}
	b.Body = &body
	return b, nil
}

// marshal cannot fail: only strings and required fields can, and there are none.
func marshal(m proto.Message) []byte {
	data, _ := proto.Marshal(m)
	return data
}

func (m *control) encode() []byte {
	out := &pb.Message{
		WantBodies: joinHashes(m.Want.Bodies), WantBatches: joinHashes(m.Want.Batches),
		Recall: m.Recall, Recalled: m.Recalled, Instance: m.instance, Twin: m.twin,
	}
	if m.Tip != nil {
		out.Tip = &pb.Tip{Height: m.Tip.Height, Oldest: m.Tip.Oldest}
	}
	if s := m.Summary; s != nil {
		out.Summary = &pb.Summary{Height: s.Height, Batches: s.Batches, Reply: s.Reply}
		for _, h := range s.Votes[:min(len(s.Votes), maxHoldings)] {
			out.Summary.Votes = append(out.Summary.Votes,
				&pb.Holding{Round: h.Round, Step: uint32(h.Step), Value: h.Value[:], Offset: uint32(h.Offset), Signers: h.Signers})
		}
	}
	out.Holdings = encodeHoldings(m.Holdings)
	for i := range m.Votes {
		out.Votes = append(out.Votes, m.Votes[i].Encode())
	}
	for _, body := range m.Bodies {
		out.Bodies = append(out.Bodies, body.Encode())
	}
	for _, h := range m.Haves {
		out.Haves = append(out.Haves, &pb.Have{Origin: h.Origin[:], Sequence: h.Sequence, Id: h.ID[:]})
	}
	return marshal(out)
}

func parseControl(data []byte) (*control, error) {
	if err := checkCounts(data); err != nil {
		return nil, err
	}
	var in pb.Message
	if err := proto.Unmarshal(data, &in); err != nil {
		return nil, fmt.Errorf("malformed message: %w", err)
	}
	m := &control{Message{Recall: in.Recall, Recalled: in.Recalled}, in.Instance, in.Twin}
	if in.Tip != nil {
		m.Tip = &wire.Tip{Height: in.Tip.Height, Oldest: in.Tip.Oldest}
	}
	var errs [7]error
	m.Summary, errs[0] = parseSummary(in.Summary)
	m.Want.Bodies, errs[1] = splitHashes(in.WantBodies)
	m.Want.Batches, errs[2] = splitHashes(in.WantBatches)
	m.Votes, errs[3] = parseEach(in.Votes, chain.ParseVote)
	m.Bodies, errs[4] = parseEach(in.Bodies, chain.ParseBody)
	m.Haves, errs[5] = parseEach(in.Haves, parseHave)
	m.Holdings, errs[6] = parseHoldings(in.Holdings)
	return m, errors.Join(errs[:]...)
}

func parseEach[In, Out any](items []In, parse func(In) (Out, error)) ([]Out, error) {
	var all []Out
	for _, item := range items {
		parsed, err := parse(item)
		if err != nil {
			return nil, err
		}
		all = append(all, parsed)
	}
	return all, nil
}

func parseSummary(in *pb.Summary) (*wire.Summary, error) {
	if in == nil {
		return nil, nil
	}
	votes, err := parseEach(in.Votes, func(h *pb.Holding) (agreement.Holding, error) {
		if len(h.Value) != len(chain.Hash{}) || h.Step > math.MaxUint8 || h.Offset > 1<<24 {
			return agreement.Holding{}, errors.New("malformed summary")
		}
		return agreement.Holding{Round: h.Round, Step: chain.Step(h.Step), Value: chain.Hash(h.Value), Offset: int(h.Offset), Signers: h.Signers}, nil
	})
	return &wire.Summary{Height: in.Height, Votes: votes, Batches: in.Batches, Reply: in.Reply}, err
}

func parseHave(h *pb.Have) (wire.Have, error) {
	if len(h.Origin) != len(chain.PublicKey{}) || len(h.Id) != len(chain.Hash{}) {
		return wire.Have{}, errors.New("malformed announcement of a batch")
	}
	return wire.Have{Origin: chain.PublicKey(h.Origin), Sequence: h.Sequence, ID: chain.Hash(h.Id)}, nil
}

func joinHashes(hashes []chain.Hash) (joined []byte) {
	for _, h := range hashes {
		joined = append(joined, h[:]...)
	}
	return joined
}

func splitHashes(joined []byte) (hashes []chain.Hash, err error) {
	const size = len(chain.Hash{})
	if len(joined)%size != 0 || len(joined) > wire.MaxWanted*size {
		return nil, fmt.Errorf("a request for %d bytes of hashes is malformed or too long", len(joined))
	}
	for h := range slices.Chunk(joined, size) {
		hashes = append(hashes, chain.Hash(h))
	}
	return hashes, nil
}
