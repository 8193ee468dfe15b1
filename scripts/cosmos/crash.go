//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

// A target is what is killed.
type target string

const (
	theNode        target = "a node"
	theApplication target = "an application"
	both           target = "both"
)

// A moment is a phase in the node's journal, at which a kill is aimed.
type moment string

const anyMoment moment = "at any moment"

var moments = []moment{"finalizing", "committing", anyMoment}

// crash kills one member's target while that member and the next take sends, and starts it again.
func (n *network) crash(ctx context.Context, victim int, t target, at moment) (string, error) {
	m, next := n.members[victim], (victim+1)%members
	back := make(chan struct{})
	tasks, loadCtx := errgroup.WithContext(ctx)
	for _, i := range []int{victim, next} {
		tasks.Go(func() error { return n.members[i].load(loadCtx, n.senders[i], back) })
	}
	var remark string
	tasks.Go(func() (err error) {
		defer close(back)
		if err := m.awaitMoment(loadCtx, at); err != nil {
			return err
		}
		if err := m.killAndStart(loadCtx, t); err != nil {
			return err
		}
		h, err := n.members[next].heights(loadCtx)
		if err != nil {
			return err
		}
		remark, err = m.catchUp(loadCtx, h.Latest+2, t == theNode)
		return err
	})
	if err := tasks.Wait(); err != nil {
		return "", err
	}
	sends, err := n.settled(ctx)
	return fmt.Sprintf("%s, %s%s; each of %d sends so far was applied once", m.name, at, remark, sends), err
}

// load sends until back is closed, and then once more. After a failure it sends the same again, as a wallet would.
func (m *member) load(ctx context.Context, a *account, back <-chan struct{}) error {
	const alreadyInMempool = 19
	for last := false; !last; {
		select {
		case <-back:
			last = true
		default:
		}
		if err := wait.Retry(ctx, 2*patience, func(ctx context.Context) error {
			r, err := m.send(ctx, a, sendGas)
			if err == nil {
				return nil
			}
			if _, sequence, _ := m.account(ctx, a.address); r.Code == alreadyInMempool || sequence > a.sequence {
				a.sent() // only the answer was lost
				return nil
			}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

func (m *member) awaitMoment(ctx context.Context, at moment) error {
	if err := wait.Sleep(ctx, time.Second+rand.N(time.Second)); err != nil || at == anyMoment {
		return err
	}
	for began := time.Now(); time.Since(began) < patience; {
		journal, err := os.ReadFile(filepath.Join(m.home(), "data", "app", "JOURNAL"))
		if err != nil || bytes.HasPrefix(journal, []byte(at)) {
			return err
		}
		if err := wait.Sleep(ctx, 200*time.Microsecond); err != nil {
			return err
		}
	}
	return fmt.Errorf("the journal of %s never says %q", m.name, at)
}

func (m *member) killAndStart(ctx context.Context, t target) error {
	switch t {
	case theNode:
		kill(m.node)
		return m.startNode()
	case theApplication:
		m.node.Signal(syscall.Signal(0)) // this sends nothing, but expects its end: a node stops without its application
		kill(m.app)
		if err := ended(ctx, m.node); err != nil {
			return err
		}
	case both:
		kill(m.node, m.app)
	}
	return m.start()
}

// catchUp waits for a height. If the application has outlived the node, it restarts that when the log asks for it.
func (m *member) catchUp(ctx context.Context, height int64, outlived bool) (remark string, err error) {
	err = wait.Retry(ctx, patience, func(ctx context.Context) error {
		log, err := os.ReadFile(m.home() + ".log")
		if err != nil {
			return err
		}
		lines := bytes.Split(bytes.TrimSpace(log), []byte("\n"))
		if outlived && bytes.Contains(lines[len(lines)-1], []byte("restart the application")) {
			outlived, remark = false, ", and the node asked for its application's restart"
			kill(m.app)
			if err := m.startApp(); err != nil {
				m.fail(err)
			}
		}
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		return m.reach(ctx, height)
	})
	return remark, err
}
