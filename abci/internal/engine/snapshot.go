package engine

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
)

// An application takes snapshots at heights of its own. So the node's holds the latest of those, and
// the blocks since. It is a run of frames, each with a varint length:
//
//   - the summary of the application's snapshot's height, and its three validator sets;
//   - for each later block, its encoding and its outcome, and then an empty frame;
//   - the application's description of its snapshot, and each of its chunks.
//
// The summary and the blocks lead to the digest, so they are checked before the application sees anything.

const (
	maxSnapshotBytes = 48 << 30
	// maxFrameBytes is above the largest block, and four times CometBFT's limit on a chunk.
	maxFrameBytes = 65 << 20
)

// MaxSnapshotBytes implements [node.VerifyingSnapshotter].
func (e *Engine) MaxSnapshotBytes() int64 { return maxSnapshotBytes }

// Snapshot implements [node.Snapshotter]. There is none until the application has made one.
func (e *Engine) Snapshot(ctx context.Context) (func(io.Writer) error, error) {
	head := e.Store.Head()
	if head.Base == 0 {
		return nil, nil
	}
	list, err := e.App.ListSnapshots(ctx)
	if err != nil {
		return nil, err
	}
	var best *abci.Snapshot
	for _, s := range list.Snapshots {
		if s.Height < uint64(max(head.Base-1, e.Genesis.InitialHeight)) || s.Height > uint64(head.Height) {
			continue
		}
		if best == nil || s.Height > best.Height || s.Height == best.Height && s.Format > best.Format {
			best = s
		}
	}
	if best == nil {
		return nil, nil
	}
	base, err := e.Store.State(int64(best.Height))
	if err != nil {
		return nil, err
	}
	release := e.hold(base.Height() + 1)
	return func(w io.Writer) error {
		defer release()
		return e.writeSnapshot(ctx, frameWriter{w}, best, base, head.Height)
	}, nil
}

// hold keeps the blocks from a height on from being pruned.
func (e *Engine) hold(height int64) (release func()) {
	e.held.Store(height)
	return func() { e.held.Store(0) }
}

func (e *Engine) writeSnapshot(ctx context.Context, w frameWriter, s *abci.Snapshot, base *blockstore.State, last int64) error {
	if err := w.write(base.Encode(), base.Validators[0].Encode(), base.Validators[1].Encode(), base.Validators[2].Encode()); err != nil {
		return err
	}
	for height := base.Height() + 1; height <= last; height++ {
		block, err := e.Store.Block(height)
		if err != nil {
			return err
		}
		summary, err := e.Store.Summary(height)
		if err != nil {
			return err
		}
		outcome := summary.Outcome()
		if err := w.write(block.Encode(), outcome[:]); err != nil {
			return err
		}
	}
	description, err := s.Marshal()
	if err != nil {
		return err
	}
	if err := w.write(nil, description); err != nil {
		return err
	}
	for i := range s.Chunks {
		r, err := e.App.LoadSnapshotChunk(ctx, &abci.RequestLoadSnapshotChunk{Height: s.Height, Format: s.Format, Chunk: i})
		if err != nil {
			return err
		}
		if len(r.Chunk) == 0 || len(r.Chunk) > maxFrameBytes {
			return fmt.Errorf("chunk %d of the application's snapshot of height %d has %d bytes, and should have 1 to %d", i, s.Height, len(r.Chunk), maxFrameBytes)
		}
		if err := w.write(r.Chunk); err != nil {
			return err
		}
	}
	return nil
}

type frameWriter struct{ io.Writer }

func (w frameWriter) write(frames ...[]byte) error {
	for _, frame := range frames {
		if _, err := w.Write(binary.AppendUvarint(nil, uint64(len(frame)))); err != nil {
			return err
		}
		if _, err := w.Write(frame); err != nil {
			return err
		}
	}
	return nil
}

func readFrame(r *bufio.Reader) ([]byte, error) {
	length, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, fmt.Errorf("it is cut short: %w", err)
	}
	if length > maxFrameBytes {
		return nil, fmt.Errorf("it has a part of %d bytes, and the limit is %d", length, maxFrameBytes)
	}
	var frame bytes.Buffer // grows with what comes, since the length is only claimed
	if _, err := io.CopyN(&frame, r, int64(length)); err != nil {
		return nil, fmt.Errorf("it is cut short: %w", err)
	}
	return frame.Bytes(), nil
}
