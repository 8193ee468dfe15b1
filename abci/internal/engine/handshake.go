package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/coincide-bft/coincide/abci/internal/appconn"
)

const (
	redialEvery = 100 * time.Millisecond
	remindEvery = 10 * time.Second
)

var errMustRestart = errors.New("the application must restart")

// connect reaches the application, and brings it to the store's last block.
func (e *Engine) connect(ctx context.Context) (err error) {
	if e.cfg.Linked != nil {
		e.App = appconn.Link(e.cfg.Linked)
		return e.handshake(ctx, mark{phase: idle})
	}
	var last mark
	if e.journal, last, err = openJournal(filepath.Join(e.cfg.Dir, "JOURNAL")); err != nil {
		return err
	}
	for restarted := false; ; restarted = true {
		wasDown, err := e.dial(ctx, restarted)
		if err != nil {
			return err
		}
		now := e.cfg.Address.Instance(ctx)
		if e.journal.instance = now; wasDown || now != "" && last.instance != "" && now != last.instance {
			last.phase = idle
		}
		if err := e.handshake(ctx, last); !errors.Is(err, errMustRestart) {
			return err
		}
		if err := e.awaitRestart(ctx, last.height); err != nil {
			return err
		}
		last.phase = idle
	}
}

// dial waits until the application is up, and reports whether it was down meanwhile. One that has
// just ended must also answer, since a killed process can lose its connections before its listener.
func (e *Engine) dial(ctx context.Context, justEnded bool) (wasDown bool, err error) {
	for reminded := (time.Time{}); ; {
		if e.App, err = e.cfg.Address.Dial(ctx); err == nil && justEnded {
			if _, err = e.info(ctx); err != nil {
				e.App.Close()
			}
		}
		if err == nil {
			return wasDown, nil
		}
		if wasDown = wasDown || appconn.IsDown(err); time.Since(reminded) > remindEvery && ctx.Err() == nil {
			reminded = time.Now()
			e.log.Info("waiting for the application", "address", e.cfg.Address.String(), "error", err)
		}
		select {
		case <-ctx.Done():
			return false, ctx.Err()
		case <-time.After(redialEvery):
		}
	}
}

func (e *Engine) awaitRestart(ctx context.Context, height int64) error {
	defer e.App.Close()
	for {
		e.log.Warn("restart the application: the node stopped while that was executing a block or restoring a snapshot, which it cannot safely do twice in one run; "+
			"nothing is lost, and the node goes on by itself", "height", height, "address", e.cfg.Address.String())
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-e.App.Lost():
			return e.journal.note(idle, 0)
		case <-time.After(remindEvery):
		}
	}
}

// handshake is given the journal's mark if the application may be the run that it speaks of.
func (e *Engine) handshake(ctx context.Context, last mark) error {
	e.state = nil
	if last.phase != idle && last.height > e.Store.Head().Height {
		return errMustRestart // its answer is lost, so a second one could not be checked
	}
	info, err := e.info(ctx)
	if err != nil {
		return err
	}
	if last.inDoubt(info.LastBlockHeight, e.journal) {
		return errMustRestart
	}
	if err := e.resumeRestore(info); err != nil {
		return err
	}
	head, height := e.Store.Head(), info.LastBlockHeight
	switch {
	case height > head.Height || height < 0:
		return fmt.Errorf("the application is at height %d, but this node has given it blocks only up to %d; "+
			"reset the application's data, or use the home that it ran with", height, head.Height)
	case head.Base == 0:
		return e.journal.note(idle, 0)
	case height == 0 && head.Base == e.Genesis.InitialHeight:
		err = e.start(ctx)
	case height < head.Base-1 || height == 0:
		return fmt.Errorf("the application is at height %d, but this node has the blocks only from %d on; "+
			"bring its data back, or reset it and remove %s, so that it is restored from a snapshot", height, head.Base, e.cfg.Dir)
	default:
		if e.state, err = e.Store.State(height); err == nil && !bytes.Equal(info.LastBlockAppHash, e.state.Header.AppHash) {
			err = fmt.Errorf("the application's hash at height %d is %X, but it was %X; it has other data than this node ran with",
				height, info.LastBlockAppHash, e.state.Header.AppHash)
		}
	}
	if err != nil {
		return err
	}
	// Some applications name a block in Info before they have committed it.
	if last.phase == finalizing && last.height == height {
		if err := e.commit(ctx, height); err != nil {
			return err
		}
	}
	return e.replay(ctx, last)
}

// inDoubt reports whether the height in an application's Info leaves open what it must be given next.
func (m mark) inDoubt(height int64, j *journal) bool {
	switch m.phase {
	case finalizing: // only the same run can be owed a Commit
		return height == m.height && (m.instance == "" || m.instance != j.instance)
	case committing: // it may be at it still
		return height != m.height
	case committingBlind:
		return true
	case restoring:
		return height == 0
	}
	return false
}

// info says so if an application is slow to answer, as one is that speaks the other transport.
func (e *Engine) info(ctx context.Context) (*abci.ResponseInfo, error) {
	const hint = "if it speaks gRPC, give its address as grpc://HOST:PORT"
	defer time.AfterFunc(remindEvery, func() { e.log.Warn("the application has not answered Info; " + hint) }).Stop()
	info, err := e.App.Info(ctx)
	if errors.Is(err, appconn.ErrLost) {
		return nil, fmt.Errorf("%w; %s", err, hint)
	}
	return info, err
}

// replay gives the application the stored blocks that it lacks. Nothing is committed unless it
// comes out as before.
func (e *Engine) replay(ctx context.Context, last mark) error {
	if from, to := e.state.Height()+1, e.Store.Head().Height; from <= to {
		e.log.Info("replaying blocks to the application", "from", from, "to", to)
	}
	for height := e.state.Height() + 1; height <= e.Store.Head().Height; height++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := e.replayBlock(ctx, height, last); err != nil {
			return err
		}
	}
	return e.journal.note(idle, 0)
}

func (e *Engine) replayBlock(ctx context.Context, height int64, last mark) error {
	ctx, cancel := withGrace(ctx)
	defer cancel()
	block, err := e.Store.Block(height)
	if err != nil {
		return err
	}
	was, err := e.Store.Summary(height)
	if err != nil {
		return err
	}
	done, err := e.finalize(ctx, block)
	switch {
	case err != nil:
		return err
	case done.After.Digest() == was.Digest():
		e.state = done.After
		return e.commit(ctx, height)
	case last.phase != idle && last.height == height:
		return errMustRestart
	}
	return fmt.Errorf("replaying height %d gives the app hash %X and the results hash %X, where they were %X and %X, or other updates; "+
		"the application is not deterministic, or is another version", height,
		done.After.Header.AppHash, done.After.Header.LastResultsHash, was.Header.AppHash, was.Header.LastResultsHash)
}
