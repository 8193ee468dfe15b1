package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/coincide-bft/coincide/abci/internal/appconn"
)

// A phase is how far the application has come with a block.
type phase string

const (
	idle       phase = "idle"
	finalizing phase = "finalizing" // Commit has not been sent
	committing phase = "committing"
	// committingBlind is committing, at an application whose Info names a block before its Commit.
	// Nothing then tells whether that call has arrived.
	committingBlind phase = "committing-blind"
	restoring       phase = "restoring" // a snapshot; the height is 0
)

// A mark is the journal's content.
type mark struct {
	phase    phase
	height   int64
	instance appconn.Instance
}

const markBytes = 128

// A journal is a file that says whether the application is in the middle of a block. It may outlive
// a node that is killed there, and most applications cannot execute a block twice in one run.
// A linked application has none, since it ends with the node.
type journal struct {
	file     *os.File
	instance appconn.Instance
	commits  phase // the one for this application's Commit; empty until the first
}

func openJournal(path string) (*journal, mark, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, mark{}, err
	}
	data, err := io.ReadAll(io.LimitReader(file, markBytes))
	if err != nil {
		return nil, mark{}, errors.Join(err, file.Close())
	}
	var m mark
	if _, err := fmt.Sscanf(string(data), "%s %d %q", &m.phase, &m.height, &m.instance); err != nil {
		m = mark{phase: idle} // it is new
	}
	return &journal{file: file}, m, nil
}

// note needs a sync only where the application may outlive this machine's power.
func (j *journal) note(p phase, height int64) error {
	if j == nil {
		return nil
	}
	_, err := j.file.WriteAt(fmt.Appendf(nil, "%-*s\n", markBytes-1, fmt.Sprintf("%s %d %q", p, height, j.instance)), 0)
	if err == nil && j.instance == "" && (p == finalizing || p == restoring) {
		err = j.file.Sync()
	}
	return err
}

// noteCommit comes between FinalizeBlock and Commit. The first time, it finds out what Info says there.
func (j *journal) noteCommit(ctx context.Context, app *appconn.App, height int64) error {
	if j == nil {
		return nil
	}
	if j.commits == "" {
		info, err := app.Info(ctx)
		if err != nil {
			return err
		}
		if j.commits = committing; info.LastBlockHeight == height {
			j.commits = committingBlind
		}
	}
	return j.note(j.commits, height)
}

// strikeIfDown forgets a block that the application cannot be in the middle of any more.
func (j *journal) strikeIfDown(ctx context.Context, address appconn.Address) error {
	if j == nil || !address.Down(ctx) {
		return nil
	}
	return j.note(idle, 0)
}

func (j *journal) close() error {
	if j == nil {
		return nil
	}
	return j.file.Close()
}
