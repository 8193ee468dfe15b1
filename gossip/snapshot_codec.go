package gossip

import (
	"bufio"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/gossip/internal/pb"
	"github.com/coincide-bft/coincide/internal/snapshot"
	"github.com/coincide-bft/coincide/internal/wire"
)

func encodeRequest(r wire.Request) []byte {
	return marshal(&pb.SnapshotRequest{Kind: uint32(r.Kind), Number: r.Number, First: uint32(r.First), Count: uint32(r.Count)})
}

func parseRequest(data []byte) (wire.Request, error) {
	var in pb.SnapshotRequest
	if err := proto.Unmarshal(data, &in); err != nil {
		return wire.Request{}, fmt.Errorf("malformed request: %w", err)
	}
	if in.Kind >= uint32(wire.RequestKinds) || in.First > snapshot.MaxChunks || in.Count > wire.MaxChunks {
		return wire.Request{}, fmt.Errorf("a request of kind %d for %d chunks from %d on is unknown or past a limit", in.Kind, in.Count, in.First)
	}
	return wire.Request{Kind: wire.RequestKind(in.Kind), Number: in.Number, First: int(in.First), Count: int(in.Count)}, nil
}

func encodeAnswer(a wire.Answer) (frames [][]byte) {
	switch {
	case a.Offer != nil:
		return [][]byte{encodeOffer(a.Offer)}
	case a.Header != nil:
		return [][]byte{(&chain.Outline{Header: *a.Header}).Encode()}
	case a.Manifest != nil:
		return [][]byte{a.Manifest.Encode()}
	case a.Block != nil:
		return blockFrames(a.Block)
	}
	return nil
}

func readAnswer(r *bufio.Reader, kind wire.RequestKind, limits chain.Limits) (a wire.Answer, err error) {
	switch kind {
	case wire.ForOffer:
		a.Offer, err = readAndParse(r, maxOfferBytes, parseOffer)
	case wire.ForHeader:
		var outline *chain.Outline
		if outline, err = readAndParse(r, maxHeaderBytes, chain.ParseOutline); err == nil {
			a.Header = &outline.Header
		}
	case wire.ForManifest:
		a.Manifest, err = readAndParse(r, snapshot.MaxManifestBytes, snapshot.ParseManifest)
	default:
		a.Block, err = readBlock(r, limits)
	}
	return a, err
}

func readAndParse[T any](r *bufio.Reader, limit int, parse func([]byte) (*T, error)) (*T, error) {
	frame, err := readFrame(r, limit)
	if err != nil {
		return nil, err
	}
	return parse(frame)
}

func encodeOffer(o *wire.Offer) []byte {
	out := &pb.Offer{Epoch: o.Epoch, Set: o.Set[:]}
	for _, l := range o.Snapshots[:min(len(o.Snapshots), wire.MaxListings)] {
		out.Snapshots = append(out.Snapshots, &pb.Listing{
			Height: l.Block.Height, Block: l.Block.Hash[:], Common: l.Common[:], Id: l.ID[:], NodeBytes: l.NodeBytes, AppBytes: l.AppBytes, Varies: l.Varies,
		})
	}
	return marshal(out)
}

func parseOffer(data []byte) (*wire.Offer, error) {
	const size = len(chain.Hash{})
	var in pb.Offer
	if err := proto.Unmarshal(data, &in); err != nil {
		return nil, fmt.Errorf("malformed offer: %w", err)
	}
	if len(in.Set) != size || len(in.Snapshots) > wire.MaxListings {
		return nil, fmt.Errorf("an offer of %d snapshots is malformed or past the limit", len(in.Snapshots))
	}
	listings, err := parseEach(in.Snapshots, func(l *pb.Listing) (wire.Listing, error) {
		if len(l.Block) != size || len(l.Common) != size || len(l.Id) != size {
			return wire.Listing{}, errors.New("malformed listing of a snapshot")
		}
		return wire.Listing{
			Block: chain.Checkpoint{Height: l.Height, Hash: chain.Hash(l.Block)}, Common: chain.Hash(l.Common), ID: chain.Hash(l.Id),
			NodeBytes: l.NodeBytes, AppBytes: l.AppBytes, Varies: l.Varies,
		}, nil
	})
	if err != nil {
		return nil, err
	}
	return &wire.Offer{Epoch: in.Epoch, Set: chain.Hash(in.Set), Snapshots: listings}, nil
}
