package gossip

import (
	"sync"
	"time"
)

// A pacer decides when a wait is unusual. It learns the usual from the gaps between
// votes that gossip filled by itself.
type pacer struct {
	wake chan struct{}

	mu       sync.Mutex
	waiting  bool
	members  int
	gap      time.Duration // a decaying maximum
	moved    time.Time     // the last progress
	due      time.Time     // the next repair
	wait     time.Duration // that led to due; it grows
	repaired bool          // repair brought something since the last progress
	alarm    time.Time     // when the loop next looks by itself; zero if never
}

func newPacer() *pacer { return &pacer{wake: make(chan struct{}, 1)} }

// usual is the longest wait that is not worth a repair. Its floor grows with the
// network, whose steps take longer and whose summaries cost more.
func (p *pacer) usual() time.Duration {
	floor := 20*time.Millisecond + time.Duration(min(p.members, 128))*4*time.Millisecond
	return min(floor+2*p.gap, maxRepairWait)
}

func (p *pacer) progress(waiting bool, members int, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.repaired:
		p.gap /= 2
	case p.waiting:
		p.gap = max(p.gap-p.gap/time.Duration(4*members), min(now.Sub(p.moved), maxRepairWait/2))
	}
	p.waiting, p.members, p.moved, p.repaired = waiting, members, now, false
	p.schedule(now, p.usual())
}

func (p *pacer) schedule(now time.Time, wait time.Duration) {
	p.wait, p.due = wait, now.Add(wait)
	// Waking the loop for every vote would cost more than the vote.
	if p.waiting && (p.alarm.IsZero() || p.due.Before(p.alarm)) {
		p.alarm = p.due
		signal(p.wake)
	}
}

// hurry ends the backoff, since a new connection may have what is missing.
func (p *pacer) hurry() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.gap = 0
	if now := time.Now(); p.due.Sub(now) > p.usual() {
		p.schedule(now, p.usual())
	}
	p.wait = p.usual()
}

func (p *pacer) helped() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.repaired = true
}

// poll reports whether a repair is due, and when to look again if the node waits.
func (p *pacer) poll(now time.Time) (due bool, next time.Duration, waiting bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.waiting {
		p.alarm = time.Time{}
		return false, 0, false
	}
	if due = !now.Before(p.due); due {
		p.wait = min(p.wait+p.wait/2, maxRepairWait)
		p.due = now.Add(p.wait)
	}
	p.alarm = p.due
	return due, p.due.Sub(now), true
}

func (p *pacer) pace() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.gap
}

// size returns the number of members, as last told.
func (p *pacer) size() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return max(p.members, 1)
}
