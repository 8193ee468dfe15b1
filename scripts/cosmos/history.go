//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

// jailHeight is where the SDK first jails a validator that it takes for absent.
const jailHeight = 101

// sameHashes compares the applications' hashes from one height to another.
func (n *network) sameHashes(ctx context.Context, from, to int64) (hash []byte, err error) {
	if err := n.reach(ctx, to); err != nil {
		return nil, err
	}
	for height := from; height <= to; height++ {
		for i, m := range n.members {
			got, err := m.appHash(ctx, height)
			if err != nil {
				return nil, err
			}
			if len(got) == 0 || i > 0 && !bytes.Equal(got, hash) {
				return nil, fmt.Errorf("at height %d the app hash of %s is [%X], and the one compared before is [%X]", height, m.name, got, hash)
			}
			hash = got
		}
	}
	return hash, nil
}

func (n *network) oneHistory(ctx context.Context) (string, error) {
	const jailedField, statusField, bonded = 3, 4, 3
	h, err := n.members[0].heights(ctx)
	if err != nil {
		return "", err
	}
	last := max(h.Latest, jailHeight+4)
	hash, err := n.sameHashes(ctx, 1, last)
	if err != nil {
		return "", err
	}
	for i, a := range n.senders {
		operator, err := n.operator(ctx, a)
		if err != nil {
			return "", err
		}
		v, err := n.members[i].query(ctx, "/cosmos.staking.v1beta1.Query/Validator", operator)
		if err != nil {
			return "", err
		}
		if v.number(jailedField) != 0 || v.number(statusField) != bonded {
			return "", fmt.Errorf("the validator of %s is jailed, or not bonded", a.name)
		}
	}
	return fmt.Sprintf("one app hash at each height up to %d (%.8X), and nobody is jailed", last, hash), nil
}

// joinFromSnapshot has every member prune, and then wipes one.
func (n *network) joinFromSnapshot(ctx context.Context) (string, error) {
	before, err := n.members[0].heights(ctx)
	if err != nil {
		return "", err
	}
	for _, m := range n.members {
		if err := m.stop(ctx); err != nil {
			return "", err
		}
		m.prunes = true
		if err := m.start(); err != nil {
			return "", err
		}
	}
	for _, m := range n.members {
		if err := wait.Retry(ctx, patience, m.hasPruned); err != nil {
			return "", err
		}
	}
	m := n.members[members-1]
	if err := m.wipe(ctx); err != nil {
		return "", err
	}
	if err := m.reach(ctx, before.Latest); err != nil {
		return "", err
	}
	// From here on the chain needs the votes of the member that was wiped.
	if err := n.members[0].stop(ctx); err != nil {
		return "", err
	}
	r, err := m.sendAndWait(ctx, n.senders[members-1])
	if err != nil {
		return "", err
	}
	if err := n.members[0].start(); err != nil {
		return "", err
	}
	if _, err := n.sameHashes(ctx, r.Height, r.Height); err != nil {
		return "", err
	}
	sends, err := n.settled(ctx)
	return fmt.Sprintf("%s was wiped on a pruned chain, has all %d sends and the same app hash, and its votes decided block %d", m.name, sends, r.Height), err
}

// hasPruned asks the node's own API, since it is the chain's blocks that a joiner would fetch.
func (m *member) hasPruned(ctx context.Context) error {
	h, err := m.heights(ctx)
	if err != nil {
		return err
	}
	c, err := client.New("http://"+m.address(httpPort), client.Config{})
	if err != nil {
		return err
	}
	defer c.Close()
	if _, err := c.Block(ctx, 1); !errors.Is(err, client.ErrPruned) || h.Earliest <= 1 {
		return errors.Join(fmt.Errorf("%s has not pruned its first block", m.name), err)
	}
	return nil
}

func (m *member) wipe(ctx context.Context) error {
	if err := m.stop(ctx); err != nil {
		return err
	}
	if err := errors.Join(os.RemoveAll(filepath.Join(m.home(), "data")), m.resetApp()); err != nil {
		return err
	}
	return m.start()
}

func (m *member) sendAndWait(ctx context.Context, a *account) (r receipt, err error) {
	// It may still be catching up, and so not know the account's sequence.
	if err := wait.Retry(ctx, patience, func(ctx context.Context) (err error) {
		r, err = m.send(ctx, a, sendGas)
		return err
	}); err != nil {
		return r, err
	}
	return m.receipt(ctx, "query", "wait-tx", r.Hash, "--timeout", patience.String())
}
