package sim

import "github.com/coincide-bft/coincide/chain"

// Kind is a way in which a run can fail.
type Kind string

// The kinds of failure.
const (
	// Fork is two decisions for one height, or enough votes for two certificates.
	Fork Kind = "fork"
	// Stall is a correct node that can never finish or passes round 100, or a
	// transaction that is not committed in five simulated minutes.
	Stall Kind = "stall"
	// Invalid is a decision that validity rules out, or a correct node's vote, block
	// or certificate that the verifier refuses.
	Invalid Kind = "invalid"
	// Contradiction is a correct node that signs two values in a step, or forgets a vote.
	Contradiction Kind = "contradiction"
	// Panic is a panic in the code under test, or in the simulator.
	Panic Kind = "panic"
)

// Failure is a run that went wrong. [Trace] tells its story.
type Failure struct {
	Config Config
	Kind   Kind
	What   string
	// Predicted names the assumption of the protocol that the run broke, if it broke one.
	Predicted string
}

// Report sums up runs.
type Report struct {
	Runs       int
	Forks      int
	Stalls     int
	Violations int // the other kinds of failure
	Predicted  int // those of all the failures that a broken assumption explains
	// Failure is the first that was not predicted, or else the first.
	Failure *Failure

	Decisions int // one-shot runs and heights that a correct node finished
	Rounds    int // for each decision, the most that a correct node took
	Votes     int // that correct nodes published
	Messages  int // each vote, once for every other member
	Words     int // values, signatures, proofs and headers in those messages

	Fast, Slow, Empty int    // heights, by how they first became final
	Overlapped        int    // heights that a correct node started before the block before was final anywhere
	Derived           int    // blocks whose header is not their proposal's
	Common            [2]int // tosses in which all correct nodes got 0, or all got 1
	Crashes           int    // of single nodes
	Evidence          int    // equivocations, once for each correct node that saw one
	Joins             int    // from a snapshot, by correct nodes
	Changes           int    // runs in which the planned change of members took effect

	failedAt int // the place of Failure among the runs
}

// add merges another report. The order of merging makes no difference.
func (r *Report) add(o *Report) {
	for _, pair := range [...][2]*int{
		{&r.Runs, &o.Runs}, {&r.Forks, &o.Forks}, {&r.Stalls, &o.Stalls}, {&r.Violations, &o.Violations},
		{&r.Predicted, &o.Predicted}, {&r.Decisions, &o.Decisions}, {&r.Rounds, &o.Rounds}, {&r.Votes, &o.Votes},
		{&r.Messages, &o.Messages}, {&r.Words, &o.Words}, {&r.Fast, &o.Fast}, {&r.Slow, &o.Slow}, {&r.Empty, &o.Empty},
		{&r.Common[0], &o.Common[0]}, {&r.Common[1], &o.Common[1]}, {&r.Crashes, &o.Crashes},
		{&r.Evidence, &o.Evidence}, {&r.Changes, &o.Changes}, {&r.Overlapped, &o.Overlapped}, {&r.Derived, &o.Derived}, {&r.Joins, &o.Joins},
	} {
		*pair[0] += *pair[1]
	}
	if o.Failure != nil && (r.Failure == nil || o.outranks(r)) {
		r.Failure, r.failedAt = o.Failure, o.failedAt
	}
}

func (r *Report) outranks(o *Report) bool {
	if surprise := r.Failure.Predicted == ""; surprise != (o.Failure.Predicted == "") {
		return surprise
	}
	return r.failedAt < o.failedAt
}

func (r *Report) countVote(v *chain.Verified, recipients int) {
	r.Votes++
	r.Messages += recipients
	for ; v != nil; v = v.Named() {
		words := 2 // the value and the signature
		if len(v.Proof) > 0 {
			words++
		}
		if v.Header != nil {
			words += 2 // with the proof of its ticket
		}
		r.Words += words * recipients
	}
}

func (r *Report) countFailure(f *Failure) {
	switch r.Failure = f; f.Kind {
	case Fork:
		r.Forks++
	case Stall:
		r.Stalls++
	default:
		r.Violations++
	}
	if f.Predicted != "" {
		r.Predicted++
	}
}

// finalReport completes the report of a run that has ended.
func (w *world) finalReport() *Report {
	r := &w.report
	r.Runs, r.Decisions = 1, len(w.rounds)
	for _, rounds := range w.rounds {
		r.Rounds += rounds
	}
	for l := w.newest.at(w.goal); l.block != nil; l = l.parent {
		switch l.block.Outcome() {
		case chain.Fast:
			r.Fast++
		case chain.Slow:
			r.Slow++
		case chain.Empty:
			r.Empty++
		}
	}
	switch {
	case w.failure != nil:
		w.failure.Config, w.failure.Predicted = *w.cfg, w.excuse()
		r.countFailure(w.failure)
	case w.tossing() && w.unfinished == 0:
		if bit, common := w.commonCoin(); common {
			r.Common[bit]++
		}
	}
	return r
}
