package sim

// longestOutage is the most ticks for which a node stays down.
const longestOutage = 300

// outages are power cuts. Each strikes at a write of some correct node: before it
// stores a block or votes, or between storing votes and sending them.
type outages struct {
	cuts     int  // still to come
	chances  int  // to let pass before the next
	blackout bool // the next takes every node
}

func (w *world) planOutages() {
	w.cuts = w.cfg.Crashes
	w.armCut()
}

func (w *world) armCut() { w.chances = w.rand.IntN(12 * w.genesis.Committee.Lambda) }

// mayCut is a moment at which the power of n may fail. It reports whether n is down.
func (w *world) mayCut(n *node) bool {
	if w.cuts > 0 && !n.faulty {
		if w.chances--; w.chances < 0 {
			w.cut(n)
		}
	}
	return n.down
}

func (w *world) cut(n *node) {
	w.cuts--
	w.armCut()
	// Nobody else, a third of the others, two thirds, or all.
	thirds, longest := w.rand.IntN(4), pick(w, []int{2, 20, longestOutage})
	if w.blackout {
		thirds, w.blackout = 3, false
	}
	for _, other := range w.nodes {
		if !other.faulty && !other.down && (other == n || w.rand.IntN(3) < thirds) {
			w.log(other, "loses power")
			other.down = true
			other.life++
			other.setDone(false)
			w.report.Crashes++
			w.happen(other, w.between(1, longest), restart{})
		}
	}
}

type restart struct{}

func (restart) reach(n *node) bool {
	w := n.w
	w.log(n, "restarts at height %d with %d stored votes", n.tip.height+1, len(n.stored))
	n.down = false
	n.boot()
	if len(n.pool) > 0 {
		w.broadcast(w.seal(n, batches(n.summarize(false).batches)))
	}
	if n.machine != nil && w.oneIn(4) { // as while it syncs
		n.muted = true
		n.machine.Mute(true)
		w.timer(n, w.between(1, 40), unmute{})
	}
	if w.oneIn(2) {
		n.repair(1)
	}
	return true
}

type unmute struct{}

func (unmute) reach(n *node) bool {
	if n.muted = false; n.machine != nil {
		n.machine.Mute(false)
	}
	return true
}
