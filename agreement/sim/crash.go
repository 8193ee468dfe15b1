package sim

// longestOutage is the most ticks for which a node stays down.
const longestOutage = 300

// outages are power cuts. Each strikes at a write of some correct node: just before
// it is durable, or just after and before anything has come of it.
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

// mayCut is a point at which the power of n may fail. It reports whether n is down.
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
			w.report.Crashes++
			w.stop(other, longest)
		}
	}
}

// stop takes a node down for up to so many ticks.
func (w *world) stop(n *node, longest int) {
	n.down = true
	n.life++
	n.setDone(false)
	if n.host != nil {
		w.disconnect(n)
		w.resubmit(n, false)
	}
	w.happen(n, w.between(1, longest), restart{})
}

type restart struct{}

func (restart) reach(n *node) bool {
	w, h := n.w, n.host
	w.log(n, "restarts")
	if n.down = false; h == nil {
		n.boot()
		return true
	}
	if h.app.tip.height > 0 && w.oneIn(4) { // the application had not saved its last block
		h.app.tip = h.app.tip.parent
	}
	n.boot()
	n.setDone(h.app.tip.height >= w.goal && h.disk.tip.height >= w.goal)
	if h.approved != nil {
		w.happen(n, w.between(1, 30), approval{h.approved})
	}
	// A client may reach it before a peer does.
	if h.wiped && h.disk.guard.Recovering {
		w.offer(w.newTransaction(), n)
	}
	w.timer(n, w.between(1, 10), action(func() { w.connect(n) }))
	return true
}
