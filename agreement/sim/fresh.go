package sim

import (
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/replica"
)

// freshBound is twice a transaction's time. A query's barrier may have to wait until the node's
// approval or an earlier barrier is committed, and only then queues behind its other batches.
const freshBound = 2 * progressBound

// A question is a fresh query that a node has yet to answer.
type question struct {
	number mempool.Question
	final  uint64 // the last block that any node had when it was asked
	since  int
}

// askFresh has clients ask correct members, while the chain is short of its goal. They come in
// one run of four, and not where committees are sampled, since each further height is costly.
func (w *world) askFresh() {
	if w.cfg.Protocol != Chain || w.cfg.Seed%4 != 1 || w.newest.height >= w.goal || w.newest.verifier.Set().Committee.Sampled() {
		return
	}
	if n := pick(w, w.newest.members); !n.faulty {
		w.happen(n, w.between(1, 30), freshQuery{})
	}
}

type freshQuery struct{}

func (freshQuery) reach(n *node) bool {
	if n.down || n.faulty {
		return false
	}
	number, err := n.host.at().AskFresh()
	if err == nil {
		n.host.questions = append(n.host.questions, question{number, n.w.newest.height, n.w.queue.now})
	}
	return err == nil
}

// checkFresh holds each answer against what was final when its question was asked, and a
// member to answering in time.
func (h *host) checkFresh(fresh replica.Fresh) {
	h.questions = slices.DeleteFunc(h.questions, func(q question) bool {
		if q.number <= fresh.Through && fresh.Height <= q.final {
			h.w.fail(Invalid, "%v answers a fresh query with block %d, but block %d was final before it was asked", h, fresh.Height, q.final)
		}
		return q.number <= fresh.Through || h.replica.Accepting() != nil
	})
	if len(h.questions) > 0 && h.w.cfg.Scheduler != Relentless && h.w.queue.now-h.questions[0].since > freshBound {
		h.w.stall(fmt.Sprintf("%v has not answered a fresh query after %d ticks", h, freshBound))
	}
}
