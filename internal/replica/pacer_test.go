package replica

import (
	"testing"
	"time"
)

var start = time.Unix(1e9, 0)

func TestPacerBacksOffToItsCap(t *testing.T) {
	var p pacer
	p.step(start, false, 4)
	if wait := p.due.Sub(start); wait != p.usual() {
		t.Fatalf("the first repair is after %v", wait)
	}
	for range 20 {
		before := p.wait
		if p.backOff(p.due); p.wait > maxRepairWait || p.wait <= before && p.wait != maxRepairWait {
			t.Fatalf("after %v comes %v", before, p.wait)
		}
	}
	if p.hurry(start); p.due.After(start.Add(p.usual())) {
		t.Error("a new link did not end the backoff")
	}
}

func TestANewLinkNeverPutsARepairOff(t *testing.T) {
	var p pacer
	p.step(start, false, 4)
	due := p.due
	if p.hurry(due.Add(-time.Millisecond)); !p.due.Equal(due) {
		t.Errorf("it moved by %v", p.due.Sub(due))
	}
}

func TestPacerLearnsOnlyFromStepsThatNeededNoHelp(t *testing.T) {
	var p pacer
	const gap = 300 * time.Millisecond
	p.step(start, false, 4)
	if p.step(start.Add(gap), true, 4); p.pace != gap || p.usual() < 2*gap {
		t.Errorf("after a slow step: pace %v, usual %v", p.pace, p.usual())
	}
	p.helped = true
	if p.step(start.Add(time.Minute), true, 4); p.pace != gap/2 {
		t.Errorf("after a repair: pace %v", p.pace)
	}
	p.held = true
	if p.step(start.Add(2*time.Minute), true, 4); p.pace >= gap/2 {
		t.Errorf("after a hold, whose length follows the pace: %v", p.pace)
	}
	if p.step(start.Add(time.Hour), true, 4); p.usual() != maxRepairWait {
		t.Errorf("after an outage: usual %v", p.usual())
	}
}
