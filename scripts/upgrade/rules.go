//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"
	"strings"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/scripts/internal/release"
)

// largerTxBytes is above the release's limits for a transaction and for a batch.
const largerTxBytes = 3 << 20

func (r *run) setRules(ctx context.Context, m *member, more ...string) error {
	args := []string{"rules", "set", "--home", m.home, "--overlap", strconv.Itoa(chain.MaxOverlap), "--tx-bytes", strconv.Itoa(largerTxBytes)}
	_, err := release.Output(ctx, r.dir, r.current.Program, append(args, more...)...)
	return err
}

// approveEarly sees the only upgraded member refuse to approve new rules, and then has it
// approve by force, as a faulty one might. The others pass over that, and never learn of it
// until the approvals are enough.
func (r *run) approveEarly(ctx context.Context, m *member) error {
	if _, err := r.awaitStatus(ctx, m, "reach the others", func(s node.Status) bool { return s.Peers == len(r.members)-1 }); err != nil {
		return err
	}
	switch err := r.setRules(ctx, m); {
	case err == nil:
		return fmt.Errorf("%v approved new rules before the others had upgraded", m)
	case !strings.Contains(err.Error(), "is too old"):
		return err
	}
	log.Printf("%v refuses to approve new rules, and is forced to", m)
	return r.setRules(ctx, m, "--force")
}

// changeRules completes the first member's change while the last is down. That one must
// catch up through blocks that its rules do not allow.
func (r *run) changeRules(ctx context.Context) error {
	first, last, awake := r.members[0], r.members[len(r.members)-1], r.members[:len(r.members)-1]
	if _, err := r.load.commitTx(ctx, first, r.largeTx()); err == nil {
		return errors.New("a transaction past the limit was committed")
	}
	if err := r.stop(ctx, last); err != nil {
		return err
	}
	for _, m := range awake[1:] {
		log.Printf("%v approves overlap %d and tx_bytes %d", m, chain.MaxOverlap, largerTxBytes)
		if err := r.setRules(ctx, m); err != nil {
			return err
		}
	}
	for _, m := range r.members {
		if m == last {
			if err := r.start(ctx, m, r.current); err != nil {
				return err
			}
		}
		if _, err := r.awaitStatus(ctx, m, "have the new rules", func(s node.Status) bool { return s.Overlap == chain.MaxOverlap }); err != nil {
			return err
		}
		if err := r.await(ctx, m, "commit a transaction past the old limit", func(ctx context.Context) error {
			_, err := r.load.commitTx(ctx, m, r.largeTx())
			return err
		}); err != nil {
			return err
		}
	}
	return r.advance(ctx)
}

func (r *run) largeTx() []byte {
	tx := r.load.next()
	return append(tx, bytes.Repeat([]byte{'.'}, largerTxBytes-len(tx))...)
}
