package replica

import "time"

// maxRepairWait is the longest that a waiting node goes without a repair.
const maxRepairWait = 2 * time.Second

// A pacer decides when a wait is unusual. It learns the usual from the node's own steps.
type pacer struct {
	members int
	pace    time.Duration // of a step that needed no help; a decaying maximum
	moved   time.Time     // the last step
	due     time.Time     // the next repair
	wait    time.Duration // that led to due; it grows

	helped bool // repair brought a vote since the last step
	held   bool // the node held this step's vote back
}

// usual is the longest wait that is not worth a repair. Its floor grows with the
// network, whose steps take longer and whose summaries cost more.
func (p *pacer) usual() time.Duration {
	floor := 20*time.Millisecond + time.Duration(min(p.members, 128))*4*time.Millisecond
	return min(floor+2*p.pace, maxRepairWait)
}

// halfStep is half of a usual step, but at least minGrace and at most limit.
func (p *pacer) halfStep(limit time.Duration) time.Duration {
	return min(max(p.pace/2, minGrace), limit)
}

// step notes one of the node's own steps, and whether it had been waiting for it.
func (p *pacer) step(now time.Time, waited bool, members int) {
	switch {
	case p.helped:
		p.pace /= 2
	case p.held:
		p.pace -= p.pace / 8
	case waited:
		p.pace = max(p.pace-p.pace/8, min(now.Sub(p.moved), maxRepairWait/2))
	}
	p.members, p.moved, p.helped, p.held = members, now, false, false
	p.wait = p.usual()
	p.due = now.Add(p.wait)
}

// hurry ends the backoff, since a new link may have what is missing. It never delays.
func (p *pacer) hurry(now time.Time) {
	p.pace = 0
	if p.wait = p.usual(); p.due.Sub(now) > p.wait {
		p.due = now.Add(p.wait)
	}
}

// backOff follows a repair.
func (p *pacer) backOff(now time.Time) {
	p.wait = min(p.wait+p.wait/2, maxRepairWait)
	p.due = now.Add(p.wait)
}
