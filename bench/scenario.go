package main

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A system is Coincide, Simplex, or CometBFT under one set of settings.
type system string

const (
	coincide       system = "coincide"
	simplex        system = "simplex"
	cometDefault   system = "default"
	cometTuned     system = "tuned"
	cometPlus      system = "tuned-plus"
	cometBroadcast system = "tuned-broadcast"
	cometABCI      system = "tuned-abci"
	cometLibp2p    system = "tuned-libp2p"
	cometCustom    system = "custom"
)

var (
	tunings    = []system{cometTuned, cometPlus, cometBroadcast, cometABCI, cometLibp2p, cometCustom}
	allSystems = slices.Concat([]system{coincide, simplex}, tunings, []system{cometDefault})
)

func (s system) title() string {
	switch s {
	case coincide:
		return "Coincide"
	case simplex:
		return "Simplex"
	default:
		return "CometBFT " + string(s)
	}
}

// A kind is what a scenario does to its network.
type kind string

const (
	fullLoad  kind = "full load"  // a closed loop, with a bounded number in flight
	lightLoad kind = "light load" // an open loop, at a fixed mean rate
	catchUp   kind = "catch-up"
	swarm     kind = "swarm"
)

// A scenario is one network under one load.
type scenario struct {
	Name    string        `json:"name"`
	Kind    kind          `json:"kind"`
	Nodes   int           `json:"nodes"`
	OneDown bool          `json:"one_down,omitempty"`
	Delay   time.Duration `json:"delay_ns,omitempty"` // of every link, one way
	World   bool          `json:"world,omitempty"`    // in place of Delay, each node is in a region of worldDelays
	HTTP    bool          `json:"http,omitempty"`     // each node is a process, loaded through its API
	ABCI    bool          `json:"abci,omitempty"`     // with HTTP: each has a kvstore process, and the API is CometBFT's RPC
	NoIndex bool          `json:"no_index,omitempty"` // Coincide's look-up by hash is off; with ABCI, both engines' index and recheck

	// With an uplink, each member is a process on a link of that rate. The last member may
	// differ from the rest, whose load Kind describes.
	Uplink   bitRate `json:"uplink_bps,omitempty"`
	LastFull bool    `json:"last_full,omitempty"` // it is kept full
	LastSlow bool    `json:"last_slow,omitempty"` // its uplink is slowFactor times slower

	oursOnly bool
}

const (
	linkDelay = 50 * time.Millisecond
	// largeNetwork is the size from which CometBFT needs other settings and longer windows.
	largeNetwork = 16
	slowFactor   = 10
)

var scenarios = []scenario{
	{Name: "throughput-4", Kind: fullLoad, Nodes: 4, NoIndex: true},
	{Name: "throughput-4-index", Kind: fullLoad, Nodes: 4, oursOnly: true},
	{Name: "throughput-16", Kind: fullLoad, Nodes: 16},
	{Name: "http-4", Kind: fullLoad, Nodes: 4, HTTP: true},
	{Name: "latency-4", Kind: lightLoad, Nodes: 4},
	{Name: "one-down", Kind: lightLoad, Nodes: 4, OneDown: true},
	{Name: "latency-16", Kind: lightLoad, Nodes: 16},
	{Name: "links-4", Kind: lightLoad, Nodes: 4, Delay: linkDelay},
	{Name: "links-7", Kind: lightLoad, Nodes: 7, Delay: linkDelay},
	{Name: "links-down-4", Kind: lightLoad, Nodes: 4, Delay: linkDelay, OneDown: true},
	{Name: "links-down-7", Kind: lightLoad, Nodes: 7, Delay: linkDelay, OneDown: true},
	{Name: "world", Kind: lightLoad, Nodes: len(worldDelays), World: true},
	{Name: "links-throughput-4", Kind: fullLoad, Nodes: 4, Delay: linkDelay},
	{Name: "links-throughput-7", Kind: fullLoad, Nodes: 7, Delay: linkDelay},
	{Name: "abci-throughput", Kind: fullLoad, Nodes: 4, HTTP: true, ABCI: true, NoIndex: true},
	{Name: "abci-throughput-index", Kind: fullLoad, Nodes: 4, HTTP: true, ABCI: true},
	{Name: "abci-throughput-down", Kind: fullLoad, Nodes: 4, HTTP: true, ABCI: true, NoIndex: true, OneDown: true},
	{Name: "abci-latency", Kind: lightLoad, Nodes: 4, HTTP: true, ABCI: true, NoIndex: true},
	{Name: "abci-latency-down", Kind: lightLoad, Nodes: 4, HTTP: true, ABCI: true, NoIndex: true, OneDown: true},
	{Name: "abci-links-throughput", Kind: fullLoad, Nodes: 4, HTTP: true, ABCI: true, NoIndex: true, Delay: linkDelay},
	{Name: "abci-links-throughput-down", Kind: fullLoad, Nodes: 4, HTTP: true, ABCI: true, NoIndex: true, Delay: linkDelay, OneDown: true},
	{Name: "abci-links-latency", Kind: lightLoad, Nodes: 4, HTTP: true, ABCI: true, NoIndex: true, Delay: linkDelay},
	{Name: "abci-links-latency-down", Kind: lightLoad, Nodes: 4, HTTP: true, ABCI: true, NoIndex: true, Delay: linkDelay, OneDown: true},
	{Name: "catch-up", Kind: catchUp, Nodes: 4, OneDown: true, oursOnly: true},
	{Name: "swarm-16", Kind: swarm, Nodes: 16, oursOnly: true},
	{Name: "swarm-32", Kind: swarm, Nodes: 32, oursOnly: true},
	{Name: "swarm-64", Kind: swarm, Nodes: 64, oursOnly: true},
	{Name: "swarm-128", Kind: swarm, Nodes: 128, oursOnly: true},
	{Name: "thin-4", Kind: fullLoad, Nodes: 4, Uplink: 20 * megabit},
	{Name: "thin-4-100", Kind: fullLoad, Nodes: 4, Uplink: 100 * megabit},
	{Name: "thin-7", Kind: fullLoad, Nodes: 7, Uplink: 20 * megabit},
	{Name: "thin-4-delay", Kind: fullLoad, Nodes: 4, Uplink: 20 * megabit, Delay: 25 * time.Millisecond},
	{Name: "thin-one-full", Kind: lightLoad, Nodes: 4, Uplink: 20 * megabit, LastFull: true},
	{Name: "thin-slow-full", Kind: lightLoad, Nodes: 4, Uplink: 20 * megabit, LastFull: true, LastSlow: true},
	{Name: "thin-slow-light", Kind: lightLoad, Nodes: 4, Uplink: 20 * megabit, LastSlow: true},
}

// title describes the network.
func (s scenario) title() string {
	title := fmt.Sprint(s.Nodes, " nodes")
	if s.OneDown {
		title += ", one down"
	}
	if s.Delay > 0 {
		title += fmt.Sprintf(", %d ms each way", s.Delay.Milliseconds())
	}
	if s.World {
		title += ", seven regions"
	}
	if s.ABCI && !s.NoIndex {
		title += ", index and recheck"
	}
	if s.ABCI {
		title += ", kvstore and RPC"
	} else if s.HTTP {
		title += ", processes and HTTP"
	}
	return title
}

// live returns how many nodes run. The one that is down is the last.
func (s scenario) live() int {
	if s.OneDown {
		return s.Nodes - 1
	}
	return s.Nodes
}

func (s scenario) thin() bool { return s.Uplink > 0 }

// alike returns how many members, from the first, have the scenario's Kind and Uplink.
func (s scenario) alike() int {
	if s.LastFull || s.LastSlow {
		return s.Nodes - 1
	}
	return s.Nodes
}

func (s scenario) uplinkOf(member int) bitRate {
	if s.LastSlow && member == s.Nodes-1 {
		return s.Uplink / slowFactor
	}
	return s.Uplink
}

func (s scenario) keptFull(member int) bool {
	return s.Kind == fullLoad || s.LastFull && member == s.Nodes-1
}

func (s scenario) runsOn(sys system) bool {
	switch sys {
	case coincide:
		return true
	case cometDefault, cometLibp2p: // libp2p is QUIC there, and the relay carries TCP
		return !s.oursOnly && !s.delayed() && !s.thin() && !s.HTTP
	case simplex:
		return s.Kind == lightLoad && !s.thin() && !s.HTTP
	case cometABCI:
		return s.ABCI
	case cometBroadcast:
		return s.thin()
	default:
		return !s.oursOnly
	}
}

// windows returns a warm-up and a window that hold enough of a system's heights.
func (s scenario) windows(sys system) (warmUp, window time.Duration) {
	switch {
	case s.thin(): // until the queues are full
		return 8 * time.Second, 10 * time.Second
	case sys == cometDefault && s.OneDown: // one turn of the proposers, with its timeouts
		return time.Second, 7 * time.Second
	case (s.delayed() || s.ABCI) && s.Kind == fullLoad:
		return 3 * time.Second, 6 * time.Second
	case s.delayed() && (s.OneDown || s.World): // several turns of the leaders
		return 3 * time.Second, 8 * time.Second
	case s.Kind == fullLoad && s.Nodes < largeNetwork: // until the window for repeats is full
		return 7 * time.Second, 6 * time.Second
	case s.Kind == fullLoad:
		return 3 * time.Second, 8 * time.Second
	case s.Nodes >= largeNetwork:
		return 1500 * time.Millisecond, 6 * time.Second
	default:
		return 1500 * time.Millisecond, 4 * time.Second
	}
}

// chooseScenarios returns those that have one of the names, or a name that begins with
// one and a dash. Without names it returns all.
func chooseScenarios(names []string) ([]scenario, error) {
	wanted := map[string]bool{}
	for _, name := range names {
		matches := func(s scenario) bool { return s.Name == name }
		if !slices.ContainsFunc(scenarios, matches) {
			matches = func(s scenario) bool { return strings.HasPrefix(s.Name, name+"-") }
		}
		if !slices.ContainsFunc(scenarios, matches) {
			return nil, fmt.Errorf("there is no scenario %q; choose from %s", name, scenarioNames())
		}
		for _, s := range scenarios {
			wanted[s.Name] = wanted[s.Name] || matches(s)
		}
	}
	return slices.DeleteFunc(slices.Clone(scenarios), func(s scenario) bool {
		return !wanted[s.Name] && len(names) > 0
	}), nil
}

func scenarioNames() string {
	var names []string
	for _, s := range scenarios {
		names = append(names, s.Name)
	}
	return strings.Join(names, ", ")
}
