package cli

import (
	"fmt"
	"io"
	"math"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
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
		flags          committeeFlags
		rate           float64
		static, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Size the committees of a network, and say how often they would fail",
		Long: `Plan finds the smallest committee that meets the given security, from exact
binomial tails. It says what sampling saves, and how likely a stall or a fork is
for one committee, one height and one year.

It sizes both kinds of seat. Those that are bound to values, the default, withstand
corruption during the run. Static ones make smaller committees, and do not.

Sampling pays from some hundreds of members, with well under a third faulty.`,
		Example: `  coincide plan --nodes 10000 --faulty 10%
  coincide plan --nodes 10000 --faulty 10% --static
  coincide plan --nodes 1000 --faulty 50 --security 40 --rate 2
  coincide plan --nodes 64 --faulty 3 --security 20 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if math.IsNaN(rate) || rate < minPlanRate || rate > maxPlanRate {
				return usageError("--rate cannot be %g heights a second: use from %f to %.0f", rate, minPlanRate, maxPlanRate)
			}
			report, err := newPlanReport(flags, static, rate)
			if err != nil {
				return err
			}
			if asJSON {
				warnOfExposure(cmd.ErrOrStderr(), report.seating)
				return printJSON(cmd.OutOrStdout(), report.result())
			}
			_, err = io.WriteString(cmd.OutOrStdout(), report.text())
			return err
		},
	}
	flags.add(cmd, 7)
	cmd.Flags().Float64Var(&rate, "rate", 10, "`HEIGHTS` a second, for the risk in a year")
	addStaticFlag(cmd, &static)
	addJSONFlag(cmd, &asJSON)
	return cmd
}

type planReport struct {
	seating               // what a genesis would have
	static, bound seating // the same unless static seats are sampled
	wantsStatic   bool
	risk          sortition.Risk
	security      int
	rate          float64
}

func newPlanReport(flags committeeFlags, static bool, rate float64) (r planReport, err error) {
	r = planReport{wantsStatic: static, security: flags.policy.Security, rate: rate}
	if r.static.Committee, err = flags.plan(); err != nil {
		return r, err
	}
	r.bound.Committee, r.bound.adaptive, err = chain.GenesisOptions{Policy: flags.policy}.Plan(flags.nodes)
	if r.seating = r.bound; static {
		r.seating = r.static
	}
	r.risk = r.seating.risk()
	return r, err
}

// planResult is the output of --json. Bits are null where there is no risk.
type planResult struct {
	Nodes           int      `json:"nodes"`
	Faulty          int      `json:"faulty"`
	Security        int      `json:"security"`
	Sampled         bool     `json:"sampled"`
	Adaptive        bool     `json:"adaptive"`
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
		Nodes: r.N, Faulty: r.F, Security: r.security, Sampled: r.Sampled(), Adaptive: r.adaptive,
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
	if r.static.Sampled() {
		fmt.Fprintf(&out, "Seats      %s\n", r.kind())
	}
	if !r.Sampled() {
		fmt.Fprintf(&out, "Committee  every member (lambda = %d)\n", r.Lambda)
		fmt.Fprintf(&out, "Quorum     W = %d, bearing B = %d faulty\n\n", r.W, r.B)
		fmt.Fprintf(&out, "Sampling does not pay here: no smaller committee gives %d bits of security.\n", r.security)
		out.WriteString("As every member speaks in every step, nothing stalls or forks by chance.\n")
		out.WriteString(r.advice())
		r.writeKinds(&out)
		return out.String()
	}
	fmt.Fprintf(&out, "Committee  about %d, drawn anew for each step (lambda = %[1]d)\n", r.Lambda)
	fmt.Fprintf(&out, "Quorum     W = %d, bearing B = %d faulty\n\n", r.W, r.B)
	fmt.Fprintf(&out, "Sampling saves %.1f%% of the votes: a step delivers about %d in place of %d.\n",
		math.Floor(1000*float64(r.N-r.Lambda)/float64(r.N))/10, int64(r.N)*int64(r.Lambda), int64(r.N)*int64(r.N))
	if 10*r.Lambda > 9*r.N {
		out.WriteString("That is little for the risk that it brings.\n" + r.advice())
	}
	r.writeRisks(&out)
	r.writeKinds(&out)
	return out.String()
}

// writeKinds compares the two kinds of seat, where there is a choice.
func (r planReport) writeKinds(out io.Writer) {
	if !r.static.Sampled() {
		return
	}
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprint(table, "\nSeats\tlambda\tW\tvotes that a step delivers\n")
	row := func(label string, s seating) {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\n", label, s.Lambda, s.W, int64(s.N)*int64(s.Lambda))
	}
	row("bound to values (the default)", r.bound)
	row("static (--static)", r.static)
	_ = table.Flush() // it writes to memory
	fmt.Fprintf(out, `
Bound seats keep the chain from forking whenever its faulty members are corrupted,
even after they have spoken, and if they try 2^%d values for seats. That margin is
this project's own analysis, without peer review. They cost the votes above, and
faulty members can add up to %d to the speakers in a step.

Static seats withstand only faulty members that are chosen without knowledge of
the committees: the key of one that has spoken has a seat for any other value.
`, sortition.TryBits, 2*r.F)
	if r.static.exposed() {
		lead := "With --static"
		if r.wantsStatic {
			lead = "\nWarning:"
		}
		fmt.Fprintf(out, "%s %s.\n", lead, strings.Replace(r.static.exposure(), ". ", ".\n", 1))
	}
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
year counts every height as slow. Nothing resamples a stalled committee.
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
		policy := sortition.Policy{Faulty: sortition.FaultyCount(n * percent / 100), Security: r.security}
		c, _, err := chain.GenesisOptions{Policy: policy, Static: r.wantsStatic}.Plan(n)
		flags := fmt.Sprintf("--nodes %d --faulty %d%% --security %d", n, percent, r.security)
		if r.wantsStatic {
			flags += " --static"
		}
		return fmt.Sprintf("  %s  (committees of %d)\n", flags, c.Lambda), err == nil && 2*c.Lambda <= n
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
