package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"time"

	"golang.org/x/sync/errgroup"
)

// memberArgument makes the program one member of a thin scenario. It reads an assignment
// from its standard input, and then a cue for each step. It writes memberReports.
const memberArgument = "one-member"

// waitingReports keeps a node from waiting for its reports to be written.
const waitingReports = 1024

// An assignment is all that a member's process is told.
type assignment struct {
	Job    job
	Member int
	Dir    string    // with every member's keys
	Began  time.Time // from which all the ledgers count
}

// A step is one that all members finish before any takes the next.
type step string

const (
	stepRaiseUplink step = "raise the uplink"
	stepProbeDelay  step = "probe the delay"
	stepStartNode   step = "start the node"
	stepStartLoad   step = "start the load"
	stepOpenWindow  step = "open the window"
	stepCloseWindow step = "close the window"
)

// A memberReport holds one of the two.
type memberReport struct {
	Done   step          `json:",omitempty"`
	Commit *commitRecord `json:",omitempty"`
}

// A member is the inside of a member's process.
type member struct {
	assignment
	cues    *json.Decoder
	fail    context.CancelCauseFunc
	reports chan memberReport
}

// runMember returns only with a failure: the run ends a member by killing it.
func runMember() error {
	ctx, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	m := &member{cues: json.NewDecoder(os.Stdin), fail: fail, reports: make(chan memberReport, waitingReports)}
	if err := m.cues.Decode(&m.assignment); err != nil {
		return err
	}
	go func() {
		if err := m.takeSteps(ctx); err != nil {
			fail(err)
		}
	}()
	for output := json.NewEncoder(os.Stdout); ; {
		select {
		case r := <-m.reports:
			if err := output.Encode(r); err != nil {
				return err
			}
		case <-ctx.Done():
			return fmt.Errorf("member %d: %w", m.Member, context.Cause(ctx))
		}
	}
}

func (m *member) takeSteps(ctx context.Context) error {
	s := m.Job.Scenario
	g := generator{ledger: m.newLedger(), first: m.Member, nodes: 1}
	start := m.startCometMember
	if m.Job.System == coincide {
		start = m.startCoincideMember
	}
	for _, next := range []struct {
		step step
		do   func() error
	}{
		{stepRaiseUplink, func() error { return m.raiseUplink(ctx) }},
		{stepProbeDelay, func() error { return m.probeDelays(ctx) }},
		{stepStartNode, func() (err error) {
			g.submit, err = start(ctx, g.ledger, memberLinks(s.Nodes))
			return err
		}},
		{stepStartLoad, func() error {
			go func() { m.fail(m.load(ctx, g)) }()
			return nil
		}},
	} {
		if err := m.awaitCue(next.step); err != nil {
			return err
		}
		if err := next.do(); err != nil {
			return err
		}
		m.reports <- memberReport{Done: next.step}
	}
	return m.profileWindow()
}

func (m *member) awaitCue(want step) error {
	var got step
	if err := m.cues.Decode(&got); err != nil {
		return fmt.Errorf("waiting to %s: %w", want, err)
	}
	if got != want {
		return fmt.Errorf("told to %s, and not to %s", got, want)
	}
	return nil
}

func (m *member) newLedger() *ledger {
	l := newLedger(m.Job.Scenario.Nodes)
	l.began = l.began.Add(m.Began.Sub(l.began)) // the run's start, on this process's monotonic clock
	l.txBytes, l.forward = thinTxBytes, func(c commitRecord) { m.reports <- memberReport{Commit: &c} }
	if m.Job.Scenario.keptFull(m.Member) {
		l.sampleEvery = fullLoadSampling
	}
	return l
}

func (m *member) raiseUplink(ctx context.Context) error {
	rate := m.Job.Scenario.uplinkOf(m.Member)
	if err := raiseUplink(ctx, m.Member, rate); err != nil {
		return err
	}
	return probeLimit(ctx, m.Member, rate)
}

func (m *member) probeDelays(ctx context.Context) error {
	var probes errgroup.Group
	for other := range m.Job.Scenario.Nodes {
		if other != m.Member {
			probes.Go(func() error {
				return probeDelay(ctx, fmt.Sprint(memberIP(other), ":", probePort), m.Job.Scenario.Delay)
			})
		}
	}
	return probes.Wait()
}

func (m *member) load(ctx context.Context, g generator) error {
	if m.Job.Scenario.keptFull(m.Member) {
		return g.closedLoop(ctx, m.Job.inFlightAt(m.Member), m.Job.Groups)
	}
	return g.openLoop(ctx, m.Job.rateAt(m.Member))
}

// profileWindow writes the job's profiles, if this is the last member.
func (m *member) profileWindow() error {
	var wanted profiles
	if m.Member == m.Job.Scenario.Nodes-1 {
		wanted = m.Job.Profiles
	}
	if err := m.awaitCue(stepOpenWindow); err != nil {
		return err
	}
	err := wanted.during(func() error {
		m.reports <- memberReport{Done: stepOpenWindow}
		return m.awaitCue(stepCloseWindow)
	})
	if err == nil {
		m.reports <- memberReport{Done: stepCloseWindow}
	}
	return err
}

// inFlightAt bounds the transactions of a member that is kept full.
func (j job) inFlightAt(member int) int {
	return int(j.Scenario.uplinkOf(member).bytesIn(j.Backlog) / thinTxBytes)
}

// rateAt returns the transactions a second of a member with light clients.
func (j job) rateAt(member int) float64 {
	if member >= j.Scenario.alike() {
		return j.Rate / slowFactor
	}
	return j.Rate / float64(j.Scenario.alike())
}
