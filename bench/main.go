// Command bench measures Coincide beside CometBFT and Simplex on this machine. README.md has the
// method.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/coincide-bft/coincide/chain"
)

const (
	// swarmPatience is what each node of a swarm adds to the run's deadline.
	swarmPatience = time.Second
	// thinPatience is what thin uplinks add to it: a backlog can take long to commit.
	thinPatience = 30 * time.Second
)

type options struct {
	only, systems, comet                            []string
	runs, overlap, linksInFlight, abciInFlight      int
	warmUp, window, patience, limit, simplexTimeout time.Duration
	inFlight, inFlight16, cometInFlight, groups     int
	rate                                            float64
	swarm                                           swarmOptions
	thin                                            thinOptions
	profiles                                        profiles
	dir, results, plot, binary, adapter, abciCLI    string
	render                                          bool
}

func main() {
	var err error
	switch {
	case len(os.Args) == 3 && os.Args[1] == childArgument:
		err = runChild(os.Args[2])
	case len(os.Args) == 2 && os.Args[1] == memberArgument:
		err = runMember()
	case len(os.Args) == 2 && os.Args[1] == validatorArgument:
		err = runValidator()
	default:
		err = runCommand(os.Args[1:])
	}
	if err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func parseOptions(args []string) (o options, err error) {
	flags := pflag.NewFlagSet("bench", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.StringSliceVar(&o.only, "only", nil, "`scenarios` to run, or their first words: "+scenarioNames())
	flags.StringSliceVar(&o.systems, "systems", []string{"coincide", "simplex", "tuned", "tuned-plus", "tuned-broadcast", "tuned-abci", "default"}, fmt.Sprint("`systems` to run, of ", allSystems))
	flags.IntVar(&o.runs, "runs", 3, "runs of each scenario and system; a swarm runs once")
	flags.DurationVar(&o.warmUp, "warm-up", 0, "time from the first commit to the window (default 1.5s, and more at full load)")
	flags.DurationVar(&o.window, "window", 0, "time to measure (default 4s, and more at full load or where heights are slow)")
	flags.DurationVar(&o.patience, "patience", 30*time.Second, "time that a run may take beyond its warm-up and window")
	flags.DurationVar(&o.limit, "limit", 0, "stop after this time, and report what has run")
	flags.IntVar(&o.overlap, "overlap", 0, "heights that Coincide's genesis lets be in flight (default that of a new chain)")
	flags.IntVar(&o.inFlight, "in-flight", 28000, "transactions in flight at full load, for Coincide's 4 nodes")
	flags.IntVar(&o.inFlight16, "in-flight-16", 20000, "the same for its 16 nodes")
	flags.IntVar(&o.cometInFlight, "comet-in-flight", 20000, "the same for CometBFT")
	flags.IntVar(&o.linksInFlight, "links-in-flight", 60000, "the same for both over slow links")
	flags.IntVar(&o.abciInFlight, "abci-in-flight", 20000, "the same for both with the kvstore")
	flags.IntVar(&o.groups, "groups", 5, "groups in which a node submits its share of those in flight")
	flags.Float64Var(&o.rate, "rate", 100, "transactions a second at light load")
	flags.StringSliceVar(&o.comet, "comet", nil, "`KEY=VALUE` of config.toml; the system custom is tuned with these on top")
	flags.DurationVar(&o.simplexTimeout, "simplex-timeout", 0, fmt.Sprint("time that a round of Simplex may take (default twice the longest delay, and ", simplexMargin, ")"))
	flags.IntVar(&o.swarm.Faulty, "swarm-faulty", 1, "faulty members that a swarm's policy allows for")
	flags.IntVar(&o.swarm.Security, "swarm-security", 10, "bits of security in a swarm's policy")
	flags.IntVar(&o.swarm.Heights, "swarm-heights", 6, "heights to count in a swarm")
	o.thin.addFlags(flags)
	flags.StringVar(&o.profiles.CPU, "cpuprofile", "", "`file` for a CPU profile of the window; only the first run is made, and it is not saved")
	flags.StringVar(&o.profiles.Memory, "memprofile", "", "`file` for a heap profile, likewise")
	flags.StringVar(&o.profiles.Trace, "trace", "", "`file` for an execution trace, likewise")
	flags.StringVar(&o.binary, "coincide", "", "`file` of the command for http-4 (default one that is built from this checkout)")
	flags.StringVar(&o.adapter, "coincide-abci", "", "`file` of that command, likewise")
	flags.StringVar(&o.abciCLI, "abci-cli", "", "`file` of CometBFT's abci-cli, likewise")
	flags.StringVar(&o.dir, "dir", os.TempDir(), "`folder` on the disk to use")
	flags.StringVar(&o.results, "results", "results.json", "`file` of raw results, into which new runs are merged; none if empty")
	flags.StringVar(&o.plot, "plot", "results.svg", "`file` for the plot; none if empty")
	flags.BoolVar(&o.render, "render", false, "run nothing, and report the saved results")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; choose scenarios with --only", flags.Arg(0))
	}
	o.thin.delayGiven = flags.Changed("delay")
	return o, errors.Join(o.validate(), o.thin.validate())
}

func (o options) validate() error {
	if min(o.runs, o.inFlight, o.inFlight16, o.cometInFlight, o.linksInFlight, o.abciInFlight, o.groups, o.swarm.Heights) < 1 || !(o.rate > 0) {
		return errors.New("--runs, --groups, --rate, --swarm-heights and the numbers in flight must be above 0")
	}
	if min(o.warmUp, o.window, o.patience, o.limit, o.simplexTimeout) < 0 {
		return errors.New("--warm-up, --window, --patience, --limit and --simplex-timeout must not be negative")
	}
	if o.overlap < 0 || o.overlap > chain.MaxOverlap {
		return fmt.Errorf("--overlap is from 1 to %d, not %d", chain.MaxOverlap, o.overlap)
	}
	for _, name := range o.systems {
		if !slices.Contains(allSystems, system(name)) {
			return fmt.Errorf("there is no system %q; choose from %v", name, allSystems)
		}
	}
	if (len(o.comet) > 0) != slices.Contains(o.systems, string(cometCustom)) {
		return errors.New("--comet and --systems custom go together; give both")
	}
	_, err := cometConfig(o.comet)
	return err
}

// jobs interleaves the runs, so that a slow minute of the machine falls on every system.
// CometBFT's defaults, on which no target rests, come last.
func (o options) jobs() ([]job, error) {
	chosen, err := chooseScenarios(o.only)
	if err != nil {
		return nil, err
	}
	if chosen, err = o.thin.reshape(chosen); err != nil {
		return nil, err
	}
	var jobs, last []job
	for round := range o.runs {
		for _, s := range chosen {
			for _, sys := range allSystems {
				switch {
				case !slices.Contains(o.systems, string(sys)) || !s.runsOn(sys) || s.Kind == swarm && round > 0:
				case sys == cometDefault:
					last = append(last, o.job(s, sys))
				default:
					jobs = append(jobs, o.job(s, sys))
				}
			}
		}
	}
	if jobs = append(jobs, last...); len(jobs) == 0 {
		return nil, fmt.Errorf("none of %v runs on %v; add coincide or tuned to --systems", o.only, o.systems)
	}
	return jobs, nil
}

func (o options) job(s scenario, sys system) job {
	warmUp, window := s.windows(sys)
	j := job{Scenario: s, System: sys, WarmUp: cmp.Or(o.warmUp, warmUp), Window: cmp.Or(o.window, window), Profiles: o.profiles}
	j.Deadline, j.Comet = j.WarmUp+j.Window+o.patience, cometSettings(sys, s, o.comet)
	if sys == coincide {
		j.Overlap = o.overlap
	}
	if s.thin() {
		return o.thinJob(j)
	}
	switch {
	case sys == coincide && s.ABCI:
		j.Binary, j.AppBinary = o.adapter, o.abciCLI
	case s.ABCI:
		j.AppBinary = o.abciCLI
	case sys == coincide && s.HTTP:
		j.Binary = o.binary
	}
	if sys == simplex {
		j.SimplexTimeout = cmp.Or(o.simplexTimeout, 2*s.longestDelay()+simplexMargin)
	}
	switch s.Kind {
	case fullLoad:
		j.InFlight, j.Groups = o.inFlight, o.groups
		switch {
		case s.ABCI:
			j.InFlight = o.abciInFlight
		case s.delayed():
			j.InFlight = o.linksInFlight
		case sys != coincide:
			j.InFlight = o.cometInFlight
		case s.Nodes >= largeNetwork:
			j.InFlight = o.inFlight16
		}
	case lightLoad:
		j.Rate = o.rate
	case swarm:
		j.Swarm = o.swarm
		j.Deadline += time.Duration(s.Nodes) * swarmPatience
	}
	return j
}

func runCommand(args []string) error {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	jobs, err := o.jobs()
	if err != nil {
		return err
	}
	if o.profiles != (profiles{}) {
		jobs, o.results, o.plot = jobs[:1], "", ""
	}
	if o.thin.reshapes() {
		o.results, o.plot = "", ""
	}
	saved, err := loadResults(o.results)
	if err != nil {
		return err
	}
	if o.render {
		return o.present(saved)
	}
	if os.Geteuid() != 0 {
		if jobs, err = o.withoutRoot(jobs); err != nil {
			return err
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if o.limit > 0 {
		ctx, stop = context.WithTimeoutCause(ctx, o.limit, fmt.Errorf("stopped at the limit of %v", o.limit))
		defer stop()
	}
	var fresh results
	err = runAll(ctx, jobs, o.dir, func(r result) error {
		if fresh = append(fresh, r); o.results == "" {
			return nil
		}
		return saved.merged(fresh).save(o.results)
	})
	if failed := len(fresh.failed()); failed > 0 {
		err = errors.Join(err, fmt.Errorf("%d of %d runs failed", failed, len(fresh)))
	}
	if len(fresh) == 0 {
		return err
	}
	return errors.Join(err, o.present(saved.merged(fresh)))
}
