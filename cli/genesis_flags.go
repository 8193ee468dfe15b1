package cli

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/chain"
)

// genesisFlags holds the choices in a genesis.
type genesisFlags struct {
	committeeFlags
	protocol chain.Protocol
	static   bool
	rules    chain.Rules // zero where no flag is given
	app      appFlags
}

// addRules gives cmd all but the committee flags, which are added apart.
func (f *genesisFlags) addRules(cmd *cobra.Command, own *App) {
	addLimitFlags(cmd, &f.rules.Limits)
	f.addAllButLimits(cmd, own)
}

func (f *genesisFlags) addAllButLimits(cmd *cobra.Command, own *App) {
	addProtocolFlag(cmd, "protocol", &f.protocol, chain.BinaryProtocols(), "the binary agreement")
	addStaticFlag(cmd, &f.static)
	addOverlapFlag(cmd, &f.rules.Overlap)
	addClockDriftFlag(cmd, &f.rules.ClockDrift)
	f.app.add(cmd, own)
	if own.Optional {
		return
	}
	for _, limit := range limitFlags(&own.Limits) {
		if *limit.value != 0 {
			showDefault(cmd, limit.name, strconv.Itoa(*limit.value))
		}
	}
	if own.ClockDrift != 0 {
		showDefault(cmd, "clock-drift", own.ClockDrift.String())
	}
}

// showDefault replaces the default with which a flag's help ends, if cmd has the flag.
func showDefault(cmd *cobra.Command, name, value string) {
	if flag := cmd.Flags().Lookup(name); flag != nil {
		usage, _, _ := strings.Cut(flag.Usage, " (default ")
		flag.Usage = usage + " (default " + value + ")"
	}
}

func addClockDriftFlag(cmd *cobra.Command, drift *chain.Drift) {
	cmd.Flags().Var(driftValue{drift}, "clock-drift", "how far a block's time may be ahead of a member's clock: a `DURATION` such as 10s, or off (default off)")
}

type driftValue struct{ drift *chain.Drift }

func (v driftValue) Type() string          { return "duration" }
func (v driftValue) Set(text string) error { return v.drift.UnmarshalText([]byte(text)) }

func (v driftValue) String() string {
	if *v.drift == 0 {
		return ""
	}
	return v.drift.String()
}

func addOverlapFlag(cmd *cobra.Command, overlap *int) {
	cmd.Flags().Var(boundedInt{overlap, 1, chain.MaxOverlap}, "overlap", "most heights `N` in flight at once (default 3, or the digest lag if that is less)")
}

type limitFlag struct {
	value       *int
	name, usage string
}

func limitFlags(limits *chain.Limits) []limitFlag {
	return []limitFlag{
		{&limits.TxBytes, "tx-bytes", "most `BYTES` in a transaction (default 1 MiB)"},
		{&limits.BatchBytes, "batch-bytes", "most `BYTES` in a batch (default 1 KiB over --tx-bytes or 1 MiB)"},
		{&limits.BlockBytes, "block-bytes", "most `BYTES` in a block (default 16 MiB, or one batch)"},
		{&limits.BlockBatches, "block-batches", "most batches `N` in a block (default 1024)"},
		{&limits.PayloadBytes, "payload-bytes", "most `BYTES` that an application adds to a block (default 1 MiB)"},
		{&limits.RepeatWindow, "repeat-window", "a repeat of one of the last `N` transactions is dropped (default 1048576)"},
		{&limits.DigestLag, "digest-lag", "a header holds the application's digest of `N` blocks back (default 4)"},
	}
}

func addLimitFlags(cmd *cobra.Command, limits *chain.Limits) {
	for _, limit := range limitFlags(limits) {
		cmd.Flags().Var(boundedInt{limit.value, 1, math.MaxInt32}, limit.name, limit.usage)
	}
}

// options returns the choices for f.nodes members. Those that cannot work are wrong usage.
func (f *genesisFlags) options() (chain.GenesisOptions, error) {
	_, err := f.plan()
	if err != nil {
		return chain.GenesisOptions{}, err
	}
	options := chain.GenesisOptions{Protocol: f.protocol, Policy: f.policy, Limits: f.rules.Limits, Overlap: f.rules.Overlap, Static: f.static}
	drift := f.rules.ClockDrift
	if own := f.app.own; f.app.isOwn() {
		drift = cmp.Or(drift, chain.Drift(own.ClockDrift))
		defaults := limitFlags(&own.Limits)
		for i, limit := range limitFlags(&options.Limits) {
			*limit.value = cmp.Or(*limit.value, *defaults[i].value)
		}
	}
	if drift != chain.DriftOff {
		options.ClockDrift = time.Duration(drift)
	}
	options.App, err = f.app.entry()
	return options, err
}

// blameFlag makes a choice that is out of range wrong usage. The genesis knows the
// ranges, and names the field.
func blameFlag(err error) error {
	field, why, _ := strings.Cut(err.Error(), ": ")
	switch name, isLimit := strings.CutPrefix(field, "limits."); {
	case isLimit, name == "overlap", name == "clock_drift":
		return usageError("--%s", strings.ReplaceAll(name+": "+why, "_", "-"))
	case name == "app.name":
		return usageError("--app: %s", why)
	}
	return err
}

// describeGenesis is the summary that operators compare.
func describeGenesis(g *chain.Genesis) string {
	c := g.Committee
	voters := fmt.Sprintf("votes needed in a step: %d", c.W)
	if c.Sampled() {
		voters += fmt.Sprintf(", from a committee of about %d", c.Lambda)
	}
	if c.Sampled() || g.Adaptive {
		voters += "; seats are " + seating{c, g.Adaptive}.kind()
	}
	summary := fmt.Sprintf("chain    %v\nmembers  %d, of whom %d may be faulty; %s (%s)\n", g.ID(), c.N, c.F, voters, g.Protocol)
	if g.App != nil {
		summary += fmt.Sprintf("app      %s, with a first state of %s\n", g.App.Name, counted(len(g.App.State), "byte"))
	}
	return summary
}
