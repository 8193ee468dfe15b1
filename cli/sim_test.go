package cli

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestSimPrintsTheSameBytes(t *testing.T) {
	args := strings.Fields("sim --protocol chain --nodes 4 --adversary equivocate --crashes 2 --seed 7 --runs 20")
	first, stderr, status := runCLI(t, args...)
	if status != exitDone || !strings.Contains(first, "0 forks, 0 stalls") || !strings.Contains(first, "stand-in") {
		t.Fatalf("status %d\n%s%s", status, first, stderr)
	}
	if second, _, _ := runCLI(t, args...); second != first {
		t.Errorf("first:\n%s\nsecond:\n%s", first, second)
	}
}

func TestSimJSON(t *testing.T) {
	stdout, stderr, status := runCLI(t, strings.Fields("sim --nodes 4 --adversary silent --scheduler LAN --heights 1 --runs 3 --json")...)
	var got map[string]json.RawMessage
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || status != exitDone {
		t.Fatalf("status %d, %v\n%s%s", status, err, stdout, stderr)
	}
	// Three nodes send four votes each to three others.
	for key, want := range map[string]string{"runs": "3", "forks": "0", "stalls": "0", "rounds": "0", "messages": "36", "failure": "null"} {
		if string(got[key]) != want {
			t.Errorf("%s is %s, want %s", key, got[key], want)
		}
	}
}

func TestSimFailurePrintsItsReplay(t *testing.T) {
	stdout, stderr, status := runCLI(t, strings.Fields("sim --nodes 60 --faulty 6 --security 2 --adversary silent --heights 1 --runs 4")...)
	_, failure, _ := strings.Cut(stdout, "The last events")
	if status != exitFailed || !strings.Contains(failure, "waits for") || !strings.Contains(failure, "This is predicted") {
		t.Fatalf("status %d\n%s%s", status, stdout, stderr)
	}
	_, command, _ := strings.Cut(failure, "\n  coincide ")
	if replayed, _, status := runCLI(t, strings.Fields(command)...); status != exitFailed || !strings.HasSuffix(replayed, failure) {
		t.Errorf("the replay has status %d and says:\n%s\nwant:\n%s", status, replayed, failure)
	}
}

func TestSimModes(t *testing.T) {
	for args, want := range map[string]string{
		"--campaign --runs 5":                              "5 runs of up to 31 nodes",
		"--protocol cks --nodes 4 --trace":                 "node3 decides",
		"--protocol mmr --nodes 4 --real-crypto":           "real: Ed25519",
		"--protocol dp-coin --flippers 3 --runs 9":         "all correct nodes got 0 in",
		"--protocol multivalued --binary crain-weak":       "multivalued on crain-weak",
		"--change compete --nodes 4 --patience always":     "1 of members",
		"--protocol dp --adversary rush --split --nodes 4": "a decision",
	} {
		if stdout, stderr, status := runCLI(t, strings.Fields("sim "+args)...); status != exitDone || !strings.Contains(stdout, want) {
			t.Errorf("%s: status %d, want %q in\n%s%s", args, status, want, stdout, stderr)
		}
	}
}

func TestSimRefusesWrongUsage(t *testing.T) {
	for args, want := range map[string]string{
		"--protocol paxos":                       "use one of chain, cks",
		"--adversary evil":                       "no adversary",
		"--binary dp":                            "no binary protocol",
		"--protocol cks --heights 2":             "is for [chain]",
		"--protocol dp --crashes 1":              "synchronous",
		"--adversary rush":                       "is for [dp",
		"--binary crain-strong --change compete": "cannot change its members",
		"--nodes 10000":                          "use fewer nodes",
		"--nodes 4 --faulty 2":                   "not under a third",
		"--campaign --nodes 4":                   "leave out --nodes",
		"--trace --runs 2":                       "one run",
		"--runs 0":                               "whole number",
	} {
		if stdout, stderr, status := runCLI(t, strings.Fields("sim "+args)...); status != exitUsage || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, want %q in\n%s%s", args, status, want, stdout, stderr)
		}
	}
}

func TestSimProgressNeverGoesBack(t *testing.T) {
	var out strings.Builder
	progress := simProgress(&out, 4, 0)
	progress(2.5)
	progress(2)
	if strings.Count(out.String(), " 62%  2 of 4 runs") != 2 {
		t.Errorf("got\n%s", &out)
	}
}
