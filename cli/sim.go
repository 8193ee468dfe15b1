package cli

import (
	"context"
	"fmt"
	"io"
	"math"
	"runtime/debug"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

const (
	campaignRuns = 100_000
	maxSimRuns   = 1_000_000_000
	// traceTail is how many of a failed run's last events are printed.
	traceTail = 40
	// simProgressEvery is the time between two lines of progress.
	simProgressEvery = 2 * time.Second
)

type simCommand struct {
	config                  sim.Config
	sizes                   committeeFlags
	committee               sortition.Committee
	runs                    int
	campaign, trace, asJSON bool
}

func newSimCommand() *cobra.Command {
	s := &simCommand{runs: 1}
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Run a protocol in the deterministic simulator, and try to break it",
		Long: `Sim runs the node's own logic on a simulated network, against a
scheduler and faulty members. It checks agreement, validity, progress, and
that no correct node contradicts itself. The same flags print the same bytes.

A failure prints the end of its trace and the command that replays it, and the
exit status is 1. docs/simulator.md describes each scheduler and adversary.`,
		Example: `  coincide sim --protocol chain --adversary equivocate --runs 1000
  coincide sim --protocol crain-strong --scheduler partition --crashes 3 --trace
  coincide sim --protocol chain --nodes 1000 --faulty 10% --heights 1
  coincide sim --campaign`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := s.settle(cmd.Flags()); err != nil {
				return err
			}
			return s.run(cmd)
		},
	}
	s.addFlags(cmd)
	return cmd
}

func (s *simCommand) addFlags(cmd *cobra.Command) {
	flags, c := cmd.Flags(), &s.config
	addProtocolFlag(cmd, "protocol", &c.Protocol, sim.Protocols(), "what to run")
	addSimChoice(cmd, &c.Binary, "binary", "", chain.BinaryProtocols(), "`NAME` of the binary protocol under chain, multivalued or coin, cks unless given")
	addSimChoice(cmd, &c.Scheduler, "scheduler", sim.Random, sim.Schedulers(), "`NAME` of what delays messages")
	addSimChoice(cmd, &c.Adversary, "adversary", sim.None, sim.Adversaries(), "`NAME` of what the faulty members do")
	addSimChoice(cmd, &c.Change, "change", sim.NoChange, sim.Changes(), "`NAME` of a change of members in a chain")
	addSimChoice(cmd, &c.Patience, "patience", sim.MixedPatience, sim.Patiences(), "`WHEN` a node holds a vote back for the fast path's sake")
	s.sizes.add(cmd, 7)
	addStaticFlag(cmd, &c.Static)
	flags.Uint64Var(&c.Seed, "seed", 1, "seed `S` of the first run; each further run takes the next")
	flags.Var(boundedInt{&s.runs, 1, maxSimRuns}, "runs", "number `R` of runs")
	flags.Var(boundedInt{&c.Heights, 1, sim.MaxHeights}, "heights", "number `H` of blocks in a chain, 3 unless given")
	flags.Var(boundedInt{&c.Crashes, 0, sim.MaxCrashes}, "crashes", "up to `K` power cuts in a run, each of one node, some or all")
	flags.Var(boundedInt{&c.Flippers, 1, sim.MaxNodes}, "flippers", "number `K` of members who flip in dp-coin, all unless given")
	flags.Var(boundedInt{&c.Overlap, 1, chain.MaxOverlap}, "overlap", "a node of a chain run votes in up to `N` heights at once (default 3)")
	flags.Var(boundedInt{&c.TryBits, 1, sim.MaxTryBits}, "try-bits", "an adversary tries 2^`B` values for seats, and bound committees are sized for that, not for 2^64")
	flags.Var(boundedInt{&c.Wipes, 0, sim.MaxWipes}, "wipes", "up to `K` times in a chain run, a node's data is wiped or restored from a backup")
	flags.Var(boundedInt{&c.Bandwidth, 0, sim.MaxBandwidth}, "bandwidth", "each node's uplink in a chain run, in `MBIT`/s; unlimited unless given")
	flags.BoolVar(&c.SlowDisk, "slow-disk", false, "let each write in a chain run take from 1 to 400 simulated ms")
	flags.BoolVar(&c.Prune, "prune", false, "a chain's nodes make snapshots and prune, so that a wiped one joins from a snapshot")
	flags.BoolVar(&c.Clocks, "clocks", false, "a chain has clock_drift, and its nodes' clocks are wrong, some by a year")
	flags.BoolVar(&c.SlowApp, "slow-app", false, "likewise each call to the application, which in half of the runs builds payloads")
	flags.BoolVar(&c.Split, "split", false, "give half of the nodes each input, in place of random ones")
	flags.BoolVar(&c.Bounded, "bounded", false, "stop dp after one phase for each committee")
	flags.BoolVar(&c.RealCrypto, "real-crypto", false, "use Ed25519 and the VRF, not a fast stand-in")
	flags.BoolVar(&s.trace, "trace", false, "print every event of one run")
	flags.BoolVar(&s.campaign, "campaign", false, "draw all settings from each run's seed; 100000 runs unless given, and 1% more with sampling")
	addJSONFlag(cmd, &s.asJSON)
}

func addSimChoice[T ~string](cmd *cobra.Command, value *T, flag string, preset T, choices []T, usage string) {
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = string(choice)
	}
	*value = preset
	cmd.Flags().Var(simName[T]{value}, flag, usage+": "+strings.Join(names, ", "))
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
}

// simName is a flag for one of package sim's names, which that package checks.
type simName[T ~string] struct{ value *T }

func (n simName[T]) Type() string   { return "string" }
func (n simName[T]) String() string { return string(*n.value) }

func (n simName[T]) Set(text string) error {
	*n.value = T(strings.ToLower(text))
	return nil
}

// settle checks the flags against each other, and fills in the defaults.
func (s *simCommand) settle(flags *pflag.FlagSet) (err error) {
	if s.campaign {
		if !flags.Changed("runs") {
			s.runs = campaignRuns
		}
		flags.Visit(func(f *pflag.Flag) {
			if f.Name != "campaign" && f.Name != "runs" && f.Name != "seed" && f.Name != "json" {
				err = usageError("--campaign draws its own settings: leave out --%s", f.Name)
			}
		})
		return err
	}
	if s.trace && (s.runs > 1 || s.asJSON) {
		return usageError("--trace tells the story of one run, as text: leave out --runs and --json")
	}
	s.config.Nodes, s.config.Policy = s.sizes.nodes, s.sizes.policy
	if s.config, s.committee, err = s.config.Complete(); err != nil {
		return usageError("%w", err)
	}
	return nil
}

func (s *simCommand) run(cmd *cobra.Command) error {
	ctx, stdout := cmd.Context(), cmd.OutOrStdout()
	report, err := s.simulate(ctx, stdout, cmd.ErrOrStderr())
	if err != nil {
		return fmt.Errorf("stopped before the last run ended: %w", err)
	}
	result := s.result(&report)
	if f := result.Failure; f != nil {
		f.Replay = rename(nameInHelp, cmd, f.Replay)
	}
	if f := report.Failure; f != nil && !s.trace {
		if result.Failure.Trace, err = lastEvents(ctx, f.Config); err != nil {
			return fmt.Errorf("stopped while replaying `%s`: %w", result.Failure.Replay, err)
		}
	}
	if s.asJSON {
		err = printJSON(stdout, result)
	} else {
		_, err = io.WriteString(stdout, s.text(result))
	}
	if err == nil && report.Failure != nil {
		err = fmt.Errorf("%d of %d runs failed", report.Forks+report.Stalls+report.Violations, report.Runs)
	}
	return err
}

func (s *simCommand) simulate(ctx context.Context, stdout, stderr io.Writer) (sim.Report, error) {
	switch {
	case s.campaign:
		// Its runs are small, so the collector would otherwise take a quarter of the time.
		defer debug.SetGCPercent(debug.SetGCPercent(800))
		defer debug.SetMemoryLimit(debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), 1<<30)))
		return sim.Campaign(ctx, s.config.Seed, s.runs, simProgress(stderr, s.runs+sim.SampledRuns(s.runs), simProgressEvery))
	case s.trace:
		defer fmt.Fprintln(stdout)
		return sim.Trace(ctx, s.config, func(line string) { fmt.Fprintln(stdout, line) })
	}
	return sim.Run(ctx, s.config, s.runs, simProgress(stderr, s.runs, simProgressEvery))
}

// simProgress prints a line now and then, so a short run prints none.
func simProgress(w io.Writer, total int, every time.Duration) sim.Progress {
	start := time.Now()
	last, most := start, 0.0
	return func(runs float64) {
		if most = max(most, runs); time.Since(last) >= every {
			last = time.Now()
			fmt.Fprintf(w, "%3.0f%%  %.0f of %d runs, %v\n", 100*most/float64(total), math.Floor(most), total, last.Sub(start).Round(time.Second))
		}
	}
}

func lastEvents(ctx context.Context, cfg sim.Config) (lines []string, err error) {
	_, err = sim.Trace(ctx, cfg, func(line string) {
		lines = append(lines[max(len(lines)+1-traceTail, 0):], line)
	})
	return lines, err
}
