package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/spf13/viper"
)

// cometSettings returns a system's departures from CometBFT's defaults, by their names
// in config.toml. A later one overrides an earlier one.
func cometSettings(sys system, s scenario, custom []string) []string {
	switch sys {
	case cometTuned:
		return tuned(s)
	case cometPlus, cometBroadcast:
		settings := append(tuned(s), furtherTuned(s)...)
		if sys == cometBroadcast {
			settings = append(settings, broadcasting(s)...)
		}
		return settings
	case cometABCI:
		return slices.Concat(tuned(s), furtherTuned(s), forKVStore(s))
	case cometLibp2p:
		return append(tuned(s), "p2p.libp2p.enabled=true", "p2p.libp2p.limits.mode=disabled")
	case cometCustom:
		return append(tuned(s), custom...)
	default:
		return nil
	}
}

func tuned(s scenario) []string {
	gossipSleep, flush := "1ms", "0s"
	if s.Kind == fullLoad {
		gossipSleep, flush = "2ms", "1ms"
	}
	if s.Nodes >= largeNetwork {
		gossipSleep, flush = "10ms", "1ms"
	}
	settings := []string{
		"consensus.timeout_commit=0s",
		"consensus.skip_timeout_commit=true",
		"consensus.peer_gossip_sleep_duration=" + gossipSleep,
		"p2p.flush_throttle_timeout=" + flush,
		"p2p.send_rate=1073741824",
		"p2p.recv_rate=1073741824",
		"p2p.max_packet_msg_payload_size=65536",
		"mempool.recheck=false",
		fmt.Sprint("mempool.size=", mempoolSize),
		"tx_index.indexer=null",
	}
	if s.HTTP { // a group in one request
		settings = append(settings, "rpc.max_request_batch_size=0", "rpc.max_body_bytes=16777216")
	}
	if s.ABCI && !s.NoIndex {
		settings = append(settings, "mempool.recheck=true", "tx_index.indexer=kv")
	}
	if s.thin() { // room for every member's backlog
		settings = append(settings, "mempool.size=1000000", "mempool.max_txs_bytes=1073741824")
	}
	if s.Kind == fullLoad || s.thin() {
		settings = append(settings, "mempool.broadcast=false")
	} else {
		settings = append(settings, "consensus.create_empty_blocks=false")
	}
	if s.OneDown {
		settings = append(settings, timeouts(s, 200*time.Millisecond, 50*time.Millisecond)...)
	}
	return settings
}

// furtherTuned drops more of the work that a benchmark does not need.
func furtherTuned(s scenario) []string {
	settings := []string{
		"storage.discard_abci_responses=true",
		"event_bus_buffer_capacity=100000", // a commit publishes an event for each transaction
		"consensus.peer_query_maj23_sleep_duration=20s",
	}
	switch {
	case s.Kind == fullLoad || s.thin(): // without broadcast, no transaction arrives twice
		settings = append(settings, "mempool.cache_size=0")
	case s.Nodes >= largeNetwork: // else each transaction crosses every link
		settings = append(settings, "mempool.experimental_max_gossip_connections_to_non_persistent_peers=6")
	}
	if s.World { // beside such links, polling less often saves more than it costs
		settings = append(settings, "consensus.peer_gossip_sleep_duration=4ms")
	}
	if s.OneDown {
		settings = append(settings, "consensus.timeout_precommit=10ms")
		settings = append(settings, timeouts(s, 50*time.Millisecond, 20*time.Millisecond)...)
	}
	if s.OneDown && s.Kind == fullLoad { // a full block takes longer to propose
		settings = append(settings, timeouts(s, 150*time.Millisecond, 150*time.Millisecond)...)
	}
	return settings
}

// forKVStore leaves more of the CPU to applications in processes of their own.
func forKVStore(s scenario) []string {
	if s.Kind == lightLoad { // each commit also sends the checks that wait for the socket client's timer
		return []string{"consensus.peer_gossip_sleep_duration=3ms", "consensus.create_empty_blocks=true"}
	}
	settings := []string{"consensus.peer_gossip_sleep_duration=5ms"}
	if s.OneDown {
		settings = append(settings, timeouts(s, 300*time.Millisecond, 300*time.Millisecond)...)
	}
	return settings
}

// timeouts are those with a node down. Over slow links a proposal takes two delays, since a
// proposer sends it only once a peer has said that it is in the round. The margin beyond them
// is so tight that a round can fail, which must then cost little.
func timeouts(s scenario, onLoopback, margin time.Duration) []string {
	if !s.delayed() {
		return []string{fmt.Sprint("consensus.timeout_propose=", onLoopback)}
	}
	return []string{
		fmt.Sprint("consensus.timeout_propose=", 2*s.longestDelay()+margin),
		"consensus.timeout_propose_delta=50ms",
		"consensus.timeout_prevote=10ms",
		"consensus.timeout_prevote_delta=10ms",
		"consensus.timeout_precommit=1ms",
		"consensus.timeout_precommit_delta=10ms",
	}
}

// broadcasting turns the mempool's gossip back on, with a cache that knows every
// transaction in flight.
func broadcasting(s scenario) []string {
	settings := []string{"mempool.broadcast=true", "mempool.cache_size=250000"}
	if s.Kind == lightLoad {
		settings = append(settings, "consensus.create_empty_blocks=false")
	}
	return settings
}

func cometConfig(settings []string) (*config.Config, error) {
	values := viper.New()
	for _, setting := range settings {
		key, value, found := strings.Cut(setting, "=")
		if !found {
			return nil, fmt.Errorf("the CometBFT setting %q has no value; write it as mempool.size=5000", setting)
		}
		values.Set(key, value)
	}
	cfg := config.DefaultConfig()
	if err := values.UnmarshalExact(cfg); err != nil {
		return nil, fmt.Errorf("CometBFT's settings, which go by their names in config.toml: %w", err)
	}
	return cfg, cfg.ValidateBasic()
}
