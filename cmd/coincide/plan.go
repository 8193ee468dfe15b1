package main

import (
	"fmt"
	"io"
	"math"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/sortition"
)

// The committees of one height. The fast path has FIRST, SECOND, INIT and
// CONVERGE. The slow one adds DECIDE and rounds of binary agreement, each with a
// coin of two steps and two approvers of INIT, up to three ECHOs, and OK.
const (
	fastCommittees  = 4
	roundCommittees = 2 + 2*5
	assumedRounds   = 4
	slowCommittees  = fastCommittees + 1 + assumedRounds*roundCommittees
)

const (
	secondsPerYear = 365.25 * 24 * 60 * 60
	minPlanRate    = 1e-6
	maxPlanRate    = 1e6
)

func newPlanCommand() *cobra.Command {
	var (
		flags  committeeFlags
		rate   float64
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Size the committees of a network, and say how often they would fail",
		Long: `Plan finds the smallest committee that meets the given security, from exact
binomial tails. It says what sampling saves, and how likely a stall or a fork is
for one committee, one height and one year.

Sampling pays from some hundreds of members, with well under a third faulty.`,
		Example: `  coincide plan --nodes 10000 --faulty 10%
  coincide plan --nodes 1000 --faulty 50 --security 40 --rate 2
  coincide plan --nodes 64 --faulty 3 --security 20 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if math.IsNaN(rate) || rate < minPlanRate || rate > maxPlanRate {
				return usageError("--rate cannot be %g heights a second: use from %f to %.0f", rate, minPlanRate, maxPlanRate)
			}
			c, err := flags.plan()
			if err != nil {
				return err
			}
			report := planReport{c, c.Risk(), flags.policy.Security, rate}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), report.result())
			}
			_, err = io.WriteString(cmd.OutOrStdout(), report.text())
			return err
		},
	}
	flags.add(cmd, 7)
	cmd.Flags().Float64Var(&rate, "rate", 10, "`HEIGHTS` a second, for the risk in a year")
	addJSONFlag(cmd, &asJSON)
	return cmd
}

type planReport struct {
	sortition.Committee
	risk     sortition.Risk
	security int
	rate     float64
}

// planResult is the output of --json. Bits are null where there is no risk.
type planResult struct {
	Nodes           int      `json:"nodes"`
	Faulty          int      `json:"faulty"`
	Security        int      `json:"security"`
	Sampled         bool     `json:"sampled"`
	Lambda          int      `json:"lambda"`
	W               int      `json:"w"`
	B               int      `json:"b"`
	StallBits       *float64 `json:"stall_bits"`
	ForkBits        *float64 `json:"fork_bits"`
	HeightStallBits *float64 `json:"height_stall_bits"`
	HeightForkBits  *float64 `json:"height_fork_bits"`
	Rate            float64  `json:"rate"`
	YearStallBits   *float64 `json:"year_stall_bits"`
	YearForkBits    *float64 `json:"year_fork_bits"`
}

func (r planReport) result() planResult {
	over := func(bits, committees float64) *float64 {
		if math.IsInf(bits, 1) {
			return nil
		}
		return new(unionBits(bits, committees))
	}
	stall, fork := r.risk.StallBits, r.risk.ForkBits
	return planResult{
		Nodes: r.N, Faulty: r.F, Security: r.security, Sampled: r.Sampled(),
		Lambda: r.Lambda, W: r.W, B: r.B, Rate: r.rate,
		StallBits: over(stall, 1), ForkBits: over(fork, 1),
		HeightStallBits: over(stall, slowCommittees), HeightForkBits: over(fork, slowCommittees),
		YearStallBits: over(stall, r.yearCommittees()), YearForkBits: over(fork, r.yearCommittees()),
	}
}

func (r planReport) yearCommittees() float64 { return slowCommittees * r.rate * secondsPerYear }

// unionBits bounds the risk that any of several committees fails by their sum.
func unionBits(bits, committees float64) float64 { return max(bits-math.Log2(committees), 0) }

func (r planReport) text() string {
	var out strings.Builder
	fmt.Fprintf(&out, "Members    %d, of which up to %d may be faulty\n", r.N, r.F)
	if !r.Sampled() {
		fmt.Fprintf(&out, "Committee  every member (lambda = %d)\n", r.Lambda)
		fmt.Fprintf(&out, "Quorum     W = %d, bearing B = %d faulty\n\n", r.W, r.B)
		fmt.Fprintf(&out, "Sampling does not pay here: no smaller committee gives %d bits of security.\n", r.security)
		out.WriteString("As every member speaks in every step, nothing stalls or forks by chance.\n")
		return out.String() + r.advice()
	}
	fmt.Fprintf(&out, "Committee  about %d, drawn anew for each step (lambda = %[1]d)\n", r.Lambda)
	fmt.Fprintf(&out, "Quorum     W = %d, bearing B = %d faulty\n\n", r.W, r.B)
	fmt.Fprintf(&out, "Sampling saves %.1f%% of the votes: a step delivers about %d in place of %d.\n",
		math.Floor(1000*float64(r.N-r.Lambda)/float64(r.N))/10, int64(r.N)*int64(r.Lambda), int64(r.N)*int64(r.N))
	if 10*r.Lambda > 9*r.N {
		out.WriteString("That is little for the risk that it brings.\n" + r.advice())
	}
	r.writeRisks(&out)
	return out.String()
}

func (r planReport) writeRisks(out io.Writer) {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	row := func(label string, committees float64) {
		fmt.Fprintf(table, "%s\t%s\t%s\n", label,
			oddsText(unionBits(r.risk.StallBits, committees)), oddsText(unionBits(r.risk.ForkBits, committees)))
	}
	fmt.Fprint(table, "\nChance, at most\tof a stall\tthat a fork is possible\n")
	row("one committee", 1)
	row("a fast height", fastCommittees)
	row("a slow height", slowCommittees)
	row(fmt.Sprintf("a year at %g heights/s", r.rate), r.yearCommittees())
	_ = table.Flush() // it writes to memory
	fmt.Fprintf(out, `
A fast height has %d committees, and a slow one %d if it takes %d rounds. The
year counts every height as slow. Nothing resamples a stalled committee. The
figures assume faulty members chosen without knowledge of the committees:
whoever steals a committee's keys after it has spoken can certify another block.
`, fastCommittees, slowCommittees, assumedRounds)
	if unionBits(min(r.risk.StallBits, r.risk.ForkBits), r.yearCommittees()) < math.Log2(100) {
		fmt.Fprintf(out, "\nThat is too often for a lasting network. With --security %.0f a stall and a fork\nare each under 1 in a million a year.\n",
			math.Ceil(math.Log2(1e6*r.yearCommittees())))
	}
}

func oddsText(bits float64) string {
	switch odds := math.Exp2(bits); {
	case math.IsInf(bits, 1):
		return "none"
	case bits == 0:
		return "expect it"
	case odds < 100:
		return fmt.Sprintf("1 in %.1f (2^-%.1f)", odds, bits)
	case odds < 1e6:
		return fmt.Sprintf("1 in %.0f (2^-%.1f)", odds, bits)
	default:
		return fmt.Sprintf("1 in %.1e (2^-%.1f)", odds, bits)
	}
}

// advice names the nearest settings, at the same security, where sampling at
// least halves the votes: one with fewer faulty members and one with more members.
func (r planReport) advice() string {
	halves := func(n, percent int) (string, bool) {
		c, err := sortition.Plan(n, sortition.Policy{Faulty: sortition.FaultyCount(n * percent / 100), Security: r.security})
		line := fmt.Sprintf("  --nodes %d --faulty %d%% --security %d  (committees of %d)\n", n, percent, r.security, c.Lambda)
		return line, err == nil && 2*c.Lambda <= n
	}
	text := "\nSampling would at least halve the votes with:\n"
	for _, percent := range []int{30, 25, 20, 15, 10, 5, 1} {
		if line, ok := halves(r.N, percent); ok {
			text += line
			break
		}
	}
	for _, n := range []int{100, 200, 500, 1000, 2000, 5000, 10_000, 20_000} {
		if line, ok := halves(n, 10); ok {
			if n > r.N {
				text += line
			}
			break
		}
	}
	return text
}
