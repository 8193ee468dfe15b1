package main

import (
	"strings"
	"testing"
	"time"
)

func TestBadOptionsAreRefusedBeforeAnyRun(t *testing.T) {
	for args, want := range map[string]string{
		"--only nothing":                         `no scenario "nothing"`,
		"--systems raft":                         `no system "raft"`,
		"--only swarm --systems tuned":           "none of",
		"--overlap 4":                            "--overlap is from 1 to 3",
		"--only throughput --systems simplex":    "none of",
		"--runs 0":                               "above 0",
		"--window -1s":                           "negative",
		"--only thin --members 1":                "--members",
		"--only thin --uplink -1":                "--uplink",
		"--only thin --delay -1s":                "negative",
		"--only latency --uplink 5":              "only for the thin",
		"latency-4":                              "--only",
		"--comet mempool.size=1":                 "go together",
		"--systems custom --comet mempool.size":  "no value",
		"--systems custom --comet mempool.sze=1": "sze",
		"--render --results=":                    "no results",
	} {
		if err := runCommand(strings.Fields(args)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestRunsAreInterleaved(t *testing.T) {
	var got []string
	for _, j := range must(must(parseOptions([]string{"--only", "throughput-4,swarm-16", "--runs", "2"})).jobs()) {
		got = append(got, j.Scenario.Name[:1]+":"+string(j.System))
	}
	if want := "t:coincide t:tuned t:tuned-plus s:coincide t:coincide t:tuned t:tuned-plus t:default t:default"; strings.Join(got, " ") != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestCometBFTTakesEverySetting(t *testing.T) {
	for _, s := range scenarios {
		for _, sys := range tunings {
			cfg, err := cometConfig(cometSettings(sys, s, []string{"consensus.timeout_prevote=7ms"}))
			if err != nil {
				t.Fatalf("%s, %s: %v", s.Name, sys, err)
			}
			broadcast := sys == cometBroadcast || s.Kind != fullLoad && !s.thin()
			if cfg.Consensus.TimeoutCommit != 0 || cfg.Mempool.Broadcast != broadcast || cfg.Mempool.MaxTxBytes == 0 ||
				(cfg.Consensus.TimeoutPrevote == 7*time.Millisecond) != (sys == cometCustom) {
				t.Errorf("%s, %s: got %+v and %+v", s.Name, sys, cfg.Consensus, cfg.Mempool)
			}
		}
	}
}
