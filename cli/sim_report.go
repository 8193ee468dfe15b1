package cli

import (
	"fmt"
	"strings"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
)

// simResult is the output of sim --json.
type simResult struct {
	Runs       int `json:"runs"`
	Forks      int `json:"forks"`
	Stalls     int `json:"stalls"`
	Violations int `json:"violations"`
	Predicted  int `json:"predicted"`

	Rounds   float64 `json:"rounds"` // a decision
	Votes    float64 `json:"votes"`  // a run, as are messages and words
	Messages float64 `json:"messages"`
	Words    float64 `json:"words"`

	Fast     int     `json:"fast"`
	Slow     int     `json:"slow"`
	Empty    int     `json:"empty"`
	Common   *[2]int `json:"common,omitempty"`
	Crashes  int     `json:"crashes"`
	Evidence int     `json:"evidence"`
	Changes  int     `json:"changes"`
	Joins    int     `json:"joins"`

	Crypto  string      `json:"crypto"`
	Failure *simFailure `json:"failure"`
}

type simFailure struct {
	Kind      sim.Kind `json:"kind"`
	What      string   `json:"what"`
	Predicted string   `json:"predicted,omitempty"`
	Replay    string   `json:"replay"`
	Trace     []string `json:"trace"`
}

func (s *simCommand) result(r *sim.Report) *simResult {
	mean := func(sum, count int) float64 { return float64(sum) / float64(max(count, 1)) }
	result := &simResult{
		Runs: r.Runs, Forks: r.Forks, Stalls: r.Stalls, Violations: r.Violations, Predicted: r.Predicted,
		Rounds: mean(r.Rounds, r.Decisions), Votes: mean(r.Votes, r.Runs), Messages: mean(r.Messages, r.Runs), Words: mean(r.Words, r.Runs),
		Fast: r.Fast, Slow: r.Slow, Empty: r.Empty, Crashes: r.Crashes, Evidence: r.Evidence, Changes: r.Changes, Joins: r.Joins,
		Crypto: "stand-in",
	}
	if s.config.RealCrypto {
		result.Crypto = "real"
	}
	if s.config.Protocol == sim.Coin || s.config.Protocol == sim.DPCoin {
		result.Common = &r.Common
	}
	if f := r.Failure; f != nil {
		result.Failure = &simFailure{Kind: f.Kind, What: f.What, Predicted: f.Predicted, Replay: f.Config.Command()}
	}
	return result
}

func (s *simCommand) text(r *simResult) string {
	var out strings.Builder
	row := func(shown bool, label, format string, args ...any) {
		if shown {
			fmt.Fprintf(&out, "%-10s %s\n", label, fmt.Sprintf(format, args...))
		}
	}
	c, committee := &s.config, s.committee
	row(s.campaign, "Campaign", "%d runs of up to 31 nodes, and %d with sampled committees", s.runs, sim.SampledRuns(s.runs))
	row(!s.campaign && c.Binary == "", "Protocol", "%s", c.Protocol)
	row(!s.campaign && c.Binary != "", "Protocol", "%s on %s", c.Protocol, c.Binary)
	row(!s.campaign, "Members", "%d, with f = %d, lambda = %d, W = %d, B = %d", committee.N, committee.F, committee.Lambda, committee.W, committee.B)
	row(!s.campaign && committee.Sampled() && c.Static, "Seats", "static")
	row(!s.campaign && committee.Sampled() && !c.Static, "Seats", "bound to values")
	row(!s.campaign && c.Protocol != chain.DP && c.Protocol != sim.DPCoin, "Scheduler", "%s", c.Scheduler)
	row(!s.campaign, "Adversary", "%s", c.Adversary)
	row(c.RealCrypto, "Crypto", "real: Ed25519 and the VRF")
	row(!c.RealCrypto, "Crypto", "a fast stand-in for signatures and the VRF")
	row(true, "Runs", "%d, from seed %d", r.Runs, c.Seed)
	row(r.Fast+r.Slow+r.Empty > 0, "Heights", "%d fast, %d slow, %d empty", r.Fast, r.Slow, r.Empty)
	if r.Common != nil {
		row(true, "Coin", "all correct nodes got 0 in %d runs, and 1 in %d", r.Common[0], r.Common[1])
	}
	row(r.Common == nil, "Rounds", "%.2f a decision", r.Rounds)
	row(true, "Messages", "%.0f a run, from %.0f votes", r.Messages, r.Votes)
	row(r.Crashes > 0, "Crashes", "%d", r.Crashes)
	row(r.Evidence > 0, "Evidence", "%d equivocations seen", r.Evidence)
	row(r.Changes > 0, "Changes", "%d of members or rules", r.Changes)
	row(r.Joins > 0, "Joins", "%d from a snapshot", r.Joins)
	row(true, "Failures", "%d forks, %d stalls, %d of other kinds", r.Forks, r.Stalls, r.Violations)
	row(r.Predicted > 0, "Predicted", "%d of those broke an assumption of the protocol", r.Predicted)
	if r.Failure != nil {
		out.WriteString(r.Failure.text())
	}
	return out.String()
}

func (f *simFailure) text() string {
	text := "\n"
	if len(f.Trace) > 0 {
		text += "The last events of a failed run, by tick (* marks a faulty node):\n" + strings.Join(f.Trace, "\n") + "\n\n"
	}
	text += fmt.Sprintf("Failure: %s: %s.\n", f.Kind, f.What)
	if f.Predicted != "" {
		text += fmt.Sprintf("This is predicted: %s.\n", f.Predicted)
	}
	return text + fmt.Sprintf("Replay it, and add --trace for every event:\n  %s\n", f.Replay)
}
