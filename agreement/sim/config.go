package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/sortition"
)

// What can be simulated besides the protocols that package chain names.
const (
	Chain  chain.Protocol = "chain"   // heights, with batches, bodies and certificates
	Coin   chain.Protocol = "coin"    // one toss of the coin of Config.Binary
	DPCoin chain.Protocol = "dp-coin" // one toss of DP Alg. 1 or 2
)

// Protocols lists all that can be simulated, with the default first.
func Protocols() []chain.Protocol {
	return slices.Concat([]chain.Protocol{Chain}, chain.BinaryProtocols(), []chain.Protocol{chain.Multivalued, chain.DP, Coin, DPCoin})
}

// Patience says how nodes call Advance.
type Patience string

// The kinds of patience.
const (
	MixedPatience Patience = "mixed" // the seed decides for each node
	Patient       Patience = "always"
	Impatient     Patience = "never"
)

// Patiences lists the kinds of patience.
func Patiences() []Patience { return []Patience{MixedPatience, Patient, Impatient} }

// Limits on a [Config].
const (
	MaxNodes     = 20_000
	MaxHeights   = 10_000
	MaxCrashes   = 10_000
	MaxWipes     = 1000
	MaxBandwidth = 100_000
	MaxTryBits   = 16
	// maxRounds is the round of binary agreement past which a run counts as stalled.
	maxRounds = 100
	// maxStepMessages bounds nλ, with which a run's memory grows.
	maxStepMessages = 25_000_000
)

// Config describes a run. A zero field has the default that its comment gives.
type Config struct {
	Protocol chain.Protocol // Chain
	Binary   chain.Protocol // under Chain, multivalued and Coin; cks
	Nodes    int            // 7
	Policy   sortition.Policy
	// Static leaves sampled seats unbound.
	Static bool
	// TryBits, from 1 to MaxTryBits, has an adversary try 2^TryBits values for seats, and
	// sizes bound committees for that many. By default it tries 256, and they are sized for 2^64.
	TryBits int
	Seed    uint64

	Scheduler Scheduler // Random
	Adversary Adversary // None
	Crashes   int       // power cuts, each of any number of nodes

	Heights   int      // of Chain; 3
	Overlap   int      // of Chain: how many heights may be in flight; 3
	Change    Change   // of Chain; NoChange
	Patience  Patience // of Chain; MixedPatience
	Wipes     int      // of Chain: how often a node's data is wiped, or restored from a backup
	SlowDisk  bool     // of Chain: a write takes from 1 to 400 ticks
	SlowApp   bool     // of Chain: so does a call to the application, which may also build payloads
	Prune     bool     // of Chain: nodes make snapshots and prune, so that one that falls behind joins from a snapshot
	Clocks    bool     // of Chain: it has clock_drift, and the nodes' clocks are wrong; always with Misdate
	Bandwidth int      // of Chain: each correct node's uplink in Mbit/s; unlimited
	// Split gives half of the nodes each input. By default the seed draws them.
	Split    bool
	Bounded  bool // dp stops after a phase for each committee
	Flippers int  // of DPCoin; all nodes

	// RealCrypto uses Ed25519 and the VRF, not a hash in their place. The threshold
	// coin is always real.
	RealCrypto bool
}

// Complete returns c with its defaults filled in, and the sizes of its committees, or
// else why it cannot run.
func (c Config) Complete() (Config, sortition.Committee, error) {
	c.fillDefaults()
	if err := cmp.Or(c.checkNames(), c.checkSizes(), c.checkFit()); err != nil {
		return c, sortition.Committee{}, err
	}
	committee, err := newBench().plan(&c, c.Nodes, c.Policy)
	if err == nil && committee.N*committee.Lambda > maxStepMessages {
		err = fmt.Errorf("a step of %d nodes with committees of %d has more than %d messages: use fewer nodes, or cks with fewer faulty ones",
			committee.N, committee.Lambda, maxStepMessages)
	}
	return c, committee, err
}

func (c *Config) fillDefaults() {
	c.Protocol, c.Nodes = cmp.Or(c.Protocol, Chain), cmp.Or(c.Nodes, 7)
	c.Policy.Security = cmp.Or(c.Policy.Security, sortition.DefaultSecurity)
	c.Scheduler, c.Adversary = cmp.Or(c.Scheduler, Random), cmp.Or(c.Adversary, None)
	c.Change, c.Patience = cmp.Or(c.Change, NoChange), cmp.Or(c.Patience, MixedPatience)
	if c.hasBinary() {
		c.Binary = cmp.Or(c.Binary, chain.CKS)
	}
	if c.Heights == 0 {
		if c.Heights = 1; c.Protocol == Chain {
			c.Heights = 3
		}
	}
	if c.Protocol == Chain {
		c.Overlap = cmp.Or(c.Overlap, chain.MaxOverlap)
	}
	c.Clocks = c.Clocks || c.Adversary == Misdate
	if c.Adversary == Crash {
		c.Crashes = cmp.Or(c.Crashes, 3)
	}
}

func (c *Config) hasBinary() bool {
	return c.Protocol == Chain || c.Protocol == chain.Multivalued || c.Protocol == Coin
}

func (c *Config) synchronous() bool { return c.Protocol == chain.DP || c.Protocol == DPCoin }

// adaptive reports whether the run's genesis binds seats to values.
func (c *Config) adaptive() bool { return !c.Static && c.binary() == chain.CKS }

// binary returns the protocol of the run's genesis.
func (c *Config) binary() chain.Protocol {
	switch {
	case c.synchronous():
		return chain.MMR
	case c.hasBinary():
		return c.Binary
	}
	return c.Protocol
}

func oneOf[T ~string](what string, name T, names []T) error {
	if slices.Contains(names, name) {
		return nil
	}
	return fmt.Errorf("there is no %s %.40q: use one of %v", what, name, names)
}

func (c *Config) checkNames() error {
	return cmp.Or(
		oneOf("protocol", c.Protocol, Protocols()),
		oneOf("binary protocol", c.binary(), chain.BinaryProtocols()),
		oneOf("scheduler", c.Scheduler, Schedulers()),
		oneOf("adversary", c.Adversary, Adversaries()),
		oneOf("change", c.Change, Changes()),
		oneOf("patience", c.Patience, Patiences()),
	)
}

func (c *Config) checkSizes() error {
	within := func(what string, value, least, most int) error {
		if value < least || value > most {
			return fmt.Errorf("a run cannot have %d %s: use from %d to %d", value, what, least, most)
		}
		return nil
	}
	const mostDealt, mostChanging = 1000, 50
	return cmp.Or(
		within("nodes", c.Nodes, 1, MaxNodes),
		within("heights", c.Heights, 1, MaxHeights),
		within("heights in flight", c.Overlap, 0, chain.MaxOverlap),
		within("bits of tries", c.TryBits, 0, MaxTryBits),
		within("crashes", c.Crashes, 0, MaxCrashes),
		within("wipes", c.Wipes, 0, MaxWipes),
		within("Mbit/s", c.Bandwidth, 0, MaxBandwidth),
		within("flippers", c.Flippers, 0, c.Nodes),
		when(c.binary() == chain.CrainStrong, within("nodes under crain-strong", c.Nodes, 1, mostDealt)),
		when(c.Change != NoChange, within("nodes and a change", c.Nodes, 1, mostChanging)),
	)
}

func when(condition bool, err error) error {
	if condition {
		return err
	}
	return nil
}

// checkFit refuses a setting that the protocol would ignore.
func (c *Config) checkFit() error {
	only := func(set bool, what string, protocols ...chain.Protocol) error {
		if set && !slices.Contains(protocols, c.Protocol) {
			return fmt.Errorf("%s is for %v, not for %s: leave it out", what, protocols, c.Protocol)
		}
		return nil
	}
	return cmp.Or(
		only(c.Binary != "", "a binary protocol", Chain, chain.Multivalued, Coin),
		only(c.Heights != 1, "a number of heights", Chain),
		only(c.Overlap != 0, "an overlap", Chain),
		only(c.Change != NoChange, "a change of members", Chain),
		only(c.Patience != MixedPatience, "patience", Chain),
		only(c.Wipes > 0, "a wipe", Chain),
		only(c.SlowDisk || c.SlowApp, "a slow disk or application", Chain),
		only(c.Bandwidth > 0, "a bandwidth", Chain),
		only(slices.Contains([]Adversary{Strand, Drip, Split, Mislead, Twin, Misdate}, c.Adversary), "the adversary "+string(c.Adversary), Chain),
		only(c.Prune, "pruning", Chain),
		only(c.Clocks, "a wrong clock", Chain),
		only(c.Adversary.corruptsLate() || c.Adversary == Redraw, "the adversary "+string(c.Adversary), Chain, chain.CKS, chain.Multivalued),
		only(c.Adversary == Rush, "the adversary rush", chain.DP, DPCoin),
		only(c.Split, "a split of inputs", append(chain.BinaryProtocols(), chain.Multivalued, chain.DP)...),
		only(c.Bounded, "a bound", chain.DP),
		only(c.Flippers != 0, "a number of flippers", DPCoin),
		when(c.synchronous() && c.Crashes > 0, errors.New("dp is synchronous, and cannot resume after a crash: use the adversary desert")),
		when(c.synchronous() && c.Scheduler != Random, errors.New("dp is synchronous, so no scheduler can delay it: use the adversary rush")),
		when(c.Change != NoChange && c.Binary == chain.CrainStrong, errors.New("crain-strong cannot change its members: use another binary protocol")),
		when(c.Change != NoChange && c.Adversary.corruptsLate(), fmt.Errorf("%s corrupts the first committees, before any change: leave one out", c.Adversary)),
		when(c.Change == Grow && c.Binary != chain.CKS, errors.New("only cks samples, so only it can grow into sampling")),
	)
}

// Command returns the command line that replays the run.
func (c Config) Command() string {
	c.fillDefaults()
	words := []string{"coincide sim --protocol", string(c.Protocol)}
	add := func(needed bool, format string, args ...any) {
		if needed {
			words = append(words, fmt.Sprintf(format, args...))
		}
	}
	add(c.hasBinary(), "--binary %s", c.Binary)
	add(true, "--nodes %d", c.Nodes)
	add(c.Policy.Faulty != sortition.Faulty{}, "--faulty %v", c.Policy.Faulty)
	add(c.Policy.Security != sortition.DefaultSecurity, "--security %d", c.Policy.Security)
	add(c.Static, "--static")
	add(c.TryBits > 0, "--try-bits %d", c.TryBits)
	add(!c.synchronous(), "--scheduler %s", c.Scheduler)
	add(true, "--adversary %s", c.Adversary)
	add(c.Crashes > 0, "--crashes %d", c.Crashes)
	add(c.Protocol == Chain, "--heights %d", c.Heights)
	add(c.Protocol == Chain && c.Overlap != chain.MaxOverlap, "--overlap %d", c.Overlap)
	add(c.Change != NoChange, "--change %s", c.Change)
	add(c.Patience != MixedPatience, "--patience %s", c.Patience)
	add(c.Wipes > 0, "--wipes %d", c.Wipes)
	add(c.SlowDisk, "--slow-disk")
	add(c.SlowApp, "--slow-app")
	add(c.Prune, "--prune")
	add(c.Clocks, "--clocks")
	add(c.Bandwidth > 0, "--bandwidth %d", c.Bandwidth)
	add(c.Split, "--split")
	add(c.Bounded, "--bounded")
	add(c.Flippers > 0, "--flippers %d", c.Flippers)
	add(c.RealCrypto, "--real-crypto")
	add(true, "--seed %d --runs 1", c.Seed)
	return strings.Join(words, " ")
}
