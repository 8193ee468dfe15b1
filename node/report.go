package node

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/coincide-bft/coincide/internal/replica"
)

// warningLasts is how long a warning stays in the status. It is logged once in that time.
const warningLasts = 10 * time.Minute

// report puts what the replica has done into the log and the metrics.
func (n *Node) report(e *replica.Effects) {
	m := n.metrics
	m.repairs.Add(uint64(e.Repairs))
	for _, d := range e.Decided {
		if d.Took > 0 {
			m.heightSeconds.Observe(d.Took.Seconds())
		}
	}
	for _, b := range e.Stored {
		if n.log.Debug("block", "height", b.Height, "txs", b.TxCount(), "outcome", b.Outcome()); b.NewSet != nil {
			n.noteEpoch(b.NewSet)
		}
	}
	for _, c := range e.Convicted {
		m.equivocations.Add(1)
		n.warn(topic("equivocation of "+c.Name), c.Name+" signed two different votes in "+c.String())
	}
	if e.Silenced != 0 {
		n.warn("foreign vote", fmt.Sprintf("met a vote under this node's key of which it has no record, so it is silent through height %d and any that overlap with it; "+
			"its data was wiped or restored, or a second copy is running", e.Silenced))
	}
	if e.Pruned != 0 && !n.canJoin() {
		n.log.Warn("the peers have pruned the next block; restore a recent backup, or connect to a node that keeps all", "oldest", e.Pruned)
	}
	if e.ClockBehind != 0 {
		n.warnOfClock(e.ClockBehind)
	}
	if e.Voting {
		n.log.Info("caught up with the members; voting")
	}
	if role := Role(e.Role); role != "" {
		n.log.Info(explainRole(role), "role", role)
	}
}

// A topic groups warnings, so that a fault that recurs is logged now and then only.
type topic string

type warning struct {
	text         string
	logged, seen time.Time
}

type warnings struct {
	mu      sync.Mutex
	byTopic map[topic]warning
}

func (n *Node) warn(about topic, text string) {
	if n.warnings.add(about, text) {
		n.log.Warn(text)
	}
}

// add reports whether the warning is to be logged.
func (ws *warnings) add(about topic, text string) bool {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := warning{text, ws.byTopic[about].logged, time.Now()}
	fresh := w.seen.Sub(w.logged) > warningLasts
	if fresh {
		w.logged = w.seen
	}
	if ws.byTopic == nil {
		ws.byTopic = map[topic]warning{}
	}
	ws.byTopic[about] = w
	return fresh
}

func (ws *warnings) current() []string {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	texts := []string{}
	for _, about := range slices.Sorted(maps.Keys(ws.byTopic)) {
		if w := ws.byTopic[about]; time.Since(w.seen) < warningLasts {
			texts = append(texts, w.text)
		}
	}
	return texts
}
