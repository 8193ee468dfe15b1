package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"
)

// thinFigures are what a thin scenario measures beside the usual figures.
type thinFigures struct {
	Members    int     `json:"members"`
	Uplinks    bitRate `json:"uplinks_bps"` // their sum
	LastUplink bitRate `json:"last_uplink_bps"`
	LastTxs    int     `json:"last_txs"`
	WireRate   float64 `json:"wire_bytes_per_second"` // of all uplinks
	MedianGap  float64 `json:"median_gap_ms"`         // between blocks
	LongestGap float64 `json:"longest_gap_ms"`

	// From the start of the load to the window's end.
	WholeSeconds float64 `json:"whole_seconds"`
	WholeTxs     int     `json:"whole_txs"`
	WholeLastTxs int     `json:"whole_last_txs"`
}

// whole returns the counts since the load began. A window can commit bytes that were sent
// before it, and so overstate a share; these can only understate it.
func (f figures) whole() figures {
	f.Seconds, f.Txs, f.Thin.LastTxs = f.Thin.WholeSeconds, f.Thin.WholeTxs, f.Thin.WholeLastTxs
	return f
}

func (f figures) wholeLimitPercent() float64 { return f.whole().limitPercent() }
func (f figures) wholeLastPercent() float64  { return f.whole().lastPercent() }

// overdrawn reports whether a thin window committed more than was sent in it.
func (f figures) overdrawn() bool { return f.Thin.Members > 0 && f.wireRatio() < 1 }

// neededRate is the bytes a second that must be sent for so many of the window's
// transactions to reach every other member.
func (f figures) neededRate(txs int) float64 {
	return float64(txs) * thinTxBytes * float64(f.Thin.Members-1) / f.Seconds
}

// limitPercent is the committed bytes a second, as a share of n·uplink/(n−1).
func (f figures) limitPercent() float64 {
	return 100 * f.neededRate(f.Txs) / f.Thin.Uplinks.bytesIn(time.Second)
}

// lastPercent is the last member's committed bytes a second, as a share of its uplink/(n−1).
func (f figures) lastPercent() float64 {
	return 100 * f.neededRate(f.Thin.LastTxs) / f.Thin.LastUplink.bytesIn(time.Second)
}

func (f figures) wireRatio() float64 { return f.Thin.WireRate / f.neededRate(f.Txs) }
func (f figures) busyPercent() float64 {
	return 100 * f.Thin.WireRate / f.Thin.Uplinks.bytesIn(time.Second)
}
func (f figures) medianGap() float64  { return f.Thin.MedianGap }
func (f figures) longestGap() float64 { return f.Thin.LongestGap }

// runThin makes this process the router between the members, and measures them.
func (j job) runThin(ctx context.Context, dir string) (f figures, err error) {
	s, l := j.Scenario, newLedger(j.Scenario.Nodes)
	if err := becomeRouter(); err != nil {
		return f, err
	}
	if j.System == coincide {
		err = j.foundCoincide(dir)
	} else {
		_, _, err = j.foundComet(dir, memberLinks(s.Nodes), l.began)
	}
	if err != nil {
		return f, err
	}
	probes, err := net.Listen("tcp4", fmt.Sprint(":", probePort))
	if err != nil {
		return f, err
	}
	defer probes.Close()
	go discardAll(probes)

	ctx, fail := context.WithCancelCause(ctx)
	members := &memberProcesses{ledger: l, fail: fail}
	defer members.Close()
	for i := range s.Nodes {
		if err := members.start(ctx, assignment{Job: j, Member: i, Dir: dir, Began: l.began}); err != nil {
			return f, err
		}
	}
	if s.Delay == 0 {
		return j.measureThin(ctx, members)
	}
	line, err := newDelayLine(ctx, s.Nodes, s.Delay)
	if err != nil {
		return f, err
	}
	f, err = j.measureThin(ctx, members)
	return f, errors.Join(err, line.Close())
}

func (j job) measureThin(ctx context.Context, members *memberProcesses) (figures, error) {
	s, l := j.Scenario, members.ledger
	if err := members.take(ctx, stepRaiseUplink, stepProbeDelay, stepStartNode); err != nil {
		return figures{}, err
	}
	loadBegan := l.now()
	if err := members.take(ctx, stepStartLoad); err != nil {
		return figures{}, err
	}
	var before, after []reading
	f, heights, err := j.measureWindow(ctx, l, s.Nodes, s.alike(), func(window func() error) (err error) {
		if before, err = members.read(); err != nil {
			return err
		}
		if err := members.take(ctx, stepOpenWindow); err != nil {
			return err
		}
		if err := window(); err != nil {
			return err
		}
		if after, err = members.read(); err != nil {
			return err
		}
		return members.take(ctx, stepCloseWindow)
	})
	if err != nil {
		return f, err
	}
	f.addBlocks(s, l, loadBegan, heights)
	err = f.addReadings(s, before, after)
	return f, err
}

func (f *figures) addBlocks(s scenario, l *ledger, loadBegan time.Duration, heights span) {
	gaps, last := l.gaps(heights.from, heights.to), s.Nodes-1
	f.Thin.MedianGap, f.Thin.LongestGap = quantile(gaps, 0.5), quantile(gaps, 1)
	f.Thin.LastUplink, f.Thin.LastTxs = s.uplinkOf(last), l.origins[last].committedIn(heights.from, heights.to)
	f.Thin.WholeSeconds = (l.committedAt(heights.to) - loadBegan).Seconds()
	f.Thin.WholeLastTxs = l.origins[last].committedIn(0, heights.to)
	for _, o := range l.origins {
		f.Thin.WholeTxs += o.committedIn(0, heights.to)
	}
}

// addReadings fails if a member sent more than its uplink allows.
func (f *figures) addReadings(s scenario, before, after []reading) error {
	f.Thin.Members, f.CPUSeconds = s.Nodes, 0
	for i := range s.Nodes {
		sent, took := after[i].sent-before[i].sent, after[i].at-before[i].at
		if err := checkLimit(sent, took, s.uplinkOf(i)); err != nil {
			return fmt.Errorf("member %d: %w", i, err)
		}
		f.Thin.Uplinks += s.uplinkOf(i)
		f.Thin.WireRate += float64(sent) / took.Seconds()
		f.CPUSeconds += after[i].cpuSeconds - before[i].cpuSeconds
		f.PeakBytes += int64(after[i].peakBytes)
	}
	return nil
}
