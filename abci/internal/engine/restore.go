package engine

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/chain"
)

// maxRetries is how often an application may ask for one chunk again.
const maxRetries = 3

// Restore implements [node.VerifyingSnapshotter]. The application checks its chunks against the
// app hash, which the digest vouches for.
func (e *Engine) Restore(ctx context.Context, height uint64, digest chain.Hash, snapshot io.Reader) error {
	spool, err := os.Create(filepath.Join(e.cfg.Dir, "RESTORING"))
	if err != nil {
		return err
	}
	defer func() { _, _ = spool.Close(), os.Remove(spool.Name()) }() // the next restore would overwrite it
	r := bufio.NewReader(snapshot)
	base, reached, err := e.readHistory(r, digest, spool)
	if err != nil {
		return err
	}
	if !reached {
		if err := e.restoreApplication(ctx, r, base); err != nil {
			return err
		}
	}
	if _, err := spool.Seek(0, io.SeekStart); err != nil {
		return err
	}
	for r.Reset(spool); e.digest() != digest; {
		if err := e.executeSpooled(ctx, r); err != nil {
			return err
		}
	}
	e.results = nil
	return e.Store.Skip(height)
}

// readHistory checks all that comes before the application's own snapshot, and spools the blocks.
// It reports whether the application has reached that snapshot already, and so needs only those.
func (e *Engine) readHistory(r *bufio.Reader, certified chain.Hash, spool io.Writer) (base *blockstore.State, reached bool, err error) {
	if base, err = readState(r); err != nil {
		return nil, false, err
	}
	w, own := bufio.NewWriter(spool), e.digest()
	for digest := base.Digest(); ; {
		reached = reached || digest == own
		block, err := readFrame(r)
		if err != nil {
			return nil, false, err
		}
		if len(block) == 0 {
			if digest != certified {
				return nil, false, errors.New("it does not lead to the certified digest")
			}
			return base, reached, w.Flush()
		}
		outcome, err := readFrame(r)
		if err != nil || len(outcome) != len(digest) {
			return nil, false, errors.Join(err, errors.New("a block lacks its outcome"))
		}
		digest = blockstore.Link{Previous: digest, Block: sha256.Sum256(block)}.Digest(chain.Hash(outcome))
		if err := (frameWriter{w}).write(block, digest[:]); err != nil {
			return nil, false, err
		}
	}
}

func readState(r *bufio.Reader) (*blockstore.State, error) {
	frame, err := readFrame(r)
	if err != nil {
		return nil, err
	}
	summary, err := blockstore.ParseSummary(frame)
	if err != nil {
		return nil, err
	}
	var validators [3]*blockstore.Validators
	for i := range validators {
		if frame, err = readFrame(r); err != nil {
			return nil, err
		}
		if validators[i], err = blockstore.ParseValidators(frame); err != nil {
			return nil, err
		}
	}
	return blockstore.NewState(*summary, validators), nil
}

func (e *Engine) executeSpooled(ctx context.Context, r *bufio.Reader) error {
	frame, err := readFrame(r)
	if err != nil {
		return err
	}
	digest, err := readFrame(r)
	if err != nil {
		return err
	}
	block, err := blockstore.ParseBlock(frame)
	if err != nil || block.Height <= e.state.Height() {
		return err
	}
	if _, err := e.execute(ctx, block, nil); err != nil {
		return err
	}
	if own := e.digest(); !bytes.Equal(own[:], digest) {
		return fmt.Errorf("the application has diverged at height %d, after its snapshot; reset it, and remove %s", block.Height, e.cfg.Dir)
	}
	return nil
}

func (e *Engine) restoreApplication(ctx context.Context, r *bufio.Reader, base *blockstore.State) error {
	if e.state != nil {
		// The node's own data must go too, or it would bring the application back to this height.
		return fmt.Errorf("the application is at height %d, and ABCI restores only one that has not started; "+
			"stop the node, reset the application, remove %s, and start both", e.state.Height(), filepath.Dir(e.cfg.Dir))
	}
	frame, err := readFrame(r)
	if err != nil {
		return err
	}
	var s abci.Snapshot
	if err := s.Unmarshal(frame); err != nil || s.Height != uint64(base.Height()) || s.Chunks == 0 {
		return errors.Join(err, fmt.Errorf("it holds no snapshot of the application at height %d", base.Height()))
	}
	if err := e.Store.BeginRestore(base); err != nil {
		return err
	}
	if err := e.journal.note(restoring, 0); err != nil {
		return err
	}
	offer, err := e.App.OfferSnapshot(ctx, &abci.RequestOfferSnapshot{Snapshot: &s, AppHash: base.Header.AppHash})
	if err != nil {
		return err
	}
	if offer.Result != abci.ResponseOfferSnapshot_ACCEPT {
		return fmt.Errorf("OfferSnapshot answers %v; if it is never accepted, turn snapshots on in the application, reset it and restart it", offer.Result)
	}
	for i := range s.Chunks {
		if err := e.applyChunk(ctx, r, i); err != nil {
			return fmt.Errorf("chunk %d: %w", i, err)
		}
	}
	info, err := e.App.Info(ctx)
	if err != nil {
		return err
	}
	if err := e.resumeRestore(info); err != nil || e.state == nil {
		return errors.Join(err, errors.New("the application has not reached the snapshot's height and app hash"))
	}
	return e.journal.note(idle, 0)
}

func (e *Engine) applyChunk(ctx context.Context, r *bufio.Reader, index uint32) error {
	chunk, err := readFrame(r)
	if err != nil {
		return err
	}
	for try := 0; ; try++ {
		answer, err := e.App.ApplySnapshotChunk(ctx, &abci.RequestApplySnapshotChunk{Index: index, Chunk: chunk})
		switch {
		case err != nil || answer.Result == abci.ResponseApplySnapshotChunk_ACCEPT:
			return err
		case answer.Result != abci.ResponseApplySnapshotChunk_RETRY || len(answer.RefetchChunks) > 0 || try == maxRetries:
			return fmt.Errorf("ApplySnapshotChunk answers %v", answer.Result)
		}
	}
}

// resumeRestore ends a restore that was begun: with its state if the application has reached that,
// and with none if it is empty.
func (e *Engine) resumeRestore(info *abci.ResponseInfo) error {
	base, err := e.Store.Restoring()
	switch {
	case base == nil:
		return err
	case info.LastBlockHeight == 0:
		return e.Store.EndRestore(nil)
	case info.LastBlockHeight != base.Height() || !bytes.Equal(info.LastBlockAppHash, base.Header.AppHash):
		return fmt.Errorf("a snapshot has left the application at height %d with the hash %X, and not at %d with %X; reset its data",
			info.LastBlockHeight, info.LastBlockAppHash, base.Height(), base.Header.AppHash)
	}
	if err := e.Store.EndRestore(base); err != nil {
		return err
	}
	e.state = base
	e.Store.SetCommitted(base.Height())
	return nil
}
