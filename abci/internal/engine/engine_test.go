package engine

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/coincide-bft/coincide/abci/internal/appconn"
)

func TestBlocksThatNobodyProposedAreHidden(t *testing.T) {
	app := newHasher()
	e := openEngine(t, app)
	must(apply(e, 2))
	first, second := must(e.Store.Block(1)), must(e.Store.Block(2))
	if calls := strings.Join(app.calls, " "); calls != "init 1 commit 2 commit" || second.ChainHeight != 4 || !second.Time.After(first.Time) {
		t.Errorf("the calls are %q, and the blocks %v and %v", calls, first, second)
	}
}

func TestTheHandshake(t *testing.T) {
	for want, change := range map[string]func(*hasher){
		"calls: .":         func(*hasher) {},
		"calls: 3 commit.": func(h *hasher) { h.height = 2 },
		"calls: init 1 commit 2 commit 3 commit.": func(h *hasher) { h.height = 0 },
		"only up to 3":      func(h *hasher) { h.height = 4 },
		"other data":        func(h *hasher) { h.hashes[3] = nil },
		"not deterministic": func(h *hasher) { h.height, h.open = 2, []byte{1} },
	} {
		app := newHasher()
		cfg := configFor(app, t.TempDir())
		e := must(Open(t.Context(), cfg))
		digest := must(apply(e, 3))
		check(e.Close())
		app.calls = nil
		change(app)
		e, err := Open(t.Context(), cfg)
		if got := fmt.Sprintf("%v; calls: %s.", err, strings.Join(app.calls, " ")); !strings.Contains(got, want) {
			t.Errorf("want %q, got %s", want, got)
		}
		if err == nil {
			if height, again, _ := e.Applied(t.Context()); height != 6 || again != digest {
				t.Errorf("%s It is at %d, with %v", want, height, again)
			}
			check(e.Close())
		} else if slices.Contains(app.calls, "commit") {
			t.Errorf("it has committed, despite %v", err)
		}
	}
}

// The node has three blocks, and was killed while it replayed the second.
func TestAnApplicationThatHasOutlivedItsNode(t *testing.T) {
	const restart = "restart"
	for _, c := range []struct {
		phase                  phase
		instance               appconn.Instance
		early, open, committed bool
		want                   string
	}{
		{phase: finalizing, instance: "same", want: "2 commit 3 commit"},
		{phase: finalizing, instance: "same", open: true, want: "2 " + restart},
		{phase: finalizing, instance: "same", open: true, early: true, want: "commit 3 commit"},
		{phase: finalizing, open: true, early: true, want: restart},
		{phase: committing, instance: "same", open: true, want: restart},
		{phase: committing, instance: "same", committed: true, want: "3 commit"},
		{phase: committingBlind, instance: "same", open: true, early: true, want: restart},
	} {
		app := newHasher()
		e := openEngine(t, app)
		must(apply(e, 3))
		if app.height, app.early, app.calls = 1, c.early, nil; c.open {
			app.open = app.hashes[2]
		} else if c.committed {
			app.height = 2
		}
		var err error
		e.journal, _, err = openJournal(filepath.Join(t.TempDir(), "JOURNAL"))
		check(err)
		e.journal.instance, e.cfg.Address = c.instance, must(appconn.ParseAddress("unix://"+filepath.Join(t.TempDir(), "none")))
		if err = e.handshake(t.Context(), mark{c.phase, 2, c.instance}); errors.Is(err, errMustRestart) {
			app.calls, err = append(app.calls, restart), nil
		}
		if got := strings.Join(app.calls, " "); err != nil || got != c.want {
			t.Errorf("%+v gives %q, %v", c, got, err)
		}
	}
}

func TestVoteExtensionsAreRefusedBeforeCommit(t *testing.T) {
	app := newHasher()
	e := openEngine(t, app)
	app.params = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 1 << 21}}
	if must(apply(e, 1)); e.state.Params.Block.MaxBytes != 1<<21 {
		t.Errorf("the parameters are %v", e.state.Params)
	}
	app.params.Abci = &cmtproto.ABCIParams{VoteExtensionsEnableHeight: 100}
	if _, err := apply(e, 2); !errors.Is(err, errVoteExtensions) || app.height != 1 || e.Store.Head().Height != 1 {
		t.Errorf("the application is at %d, after %v", app.height, err)
	}
}

func TestTheRetainHeight(t *testing.T) {
	app := newHasher()
	cfg := configFor(app, t.TempDir())
	e := must(Open(t.Context(), cfg))
	for i, c := range [][2]int64{{0, 1}, {-3, 1}, {2, 2}, {0, 2}, {4, 4}, {1000, 6}} {
		app.retain = c[0]
		must(apply(e, uint64(i+1)))
		if base, durable := e.Store.Head().Base, must(e.Durable(t.Context())); base != c[1] || durable != uint64(2*(base-1)) {
			t.Errorf("retaining from %d keeps the blocks from %d, and lets the node prune %d", c[0], base, durable)
		}
	}
	check(e.Close())
	app.height = 4
	if _, err := Open(t.Context(), cfg); !strings.Contains(fmt.Sprint(err), "only from 6 on") {
		t.Errorf("an application that is behind it gives %v", err)
	}
}

func TestOneMemberAtATimeAsksForAnIdleBlock(t *testing.T) {
	first := map[int]bool{}
	for height := range int64(4) {
		var waits []time.Duration
		for member := range 4 {
			waits = append(waits, idleWait(2*time.Second, height, member, 4))
		}
		first[slices.Index(waits, 2*time.Second)] = true
		if slices.Sort(waits); fmt.Sprint(waits) != "[2s 3s 4s 5s]" {
			t.Errorf("after height %d they wait %v", height, waits)
		}
	}
	if len(first) != 4 {
		t.Errorf("only %v come first", first)
	}
}
