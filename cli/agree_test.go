package cli

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

func TestAgreeRunsEveryProtocol(t *testing.T) {
	const bottom = "⊥"
	for line, allowed := range map[string][]string{
		"--protocol cks --inputs 0,1,1,0":                                    {"0", "1"},
		"--protocol cks --inputs 1":                                          {"1"},
		"--protocol mmr --inputs 1,1,1,1":                                    {"1"},
		"--protocol crain-weak --inputs 0,1,1,0":                             {"0", "1"},
		"--protocol crain-strong --inputs 0,0,0,0":                           {"0"},
		"--protocol dp --round 2m --inputs 0,1,1,0":                          {"0", "1"},
		"--protocol multivalued --inputs red,red,red,red":                    {"red"},
		"--protocol multivalued --binary crain-strong --inputs a,b,c,d":      {bottom},
		"--protocol multivalued --binary crain-weak --inputs red,red,red,no": {"red", bottom},
	} {
		stdout, stderr, status := runCLI(t, strings.Fields("agree --json "+line)...)
		var result agreeResult
		if err := json.Unmarshal([]byte(stdout), &result); err != nil || status != exitDone {
			t.Fatalf("%s: status %d, %q, %q", line, status, stdout, stderr)
		}
		decision := bottom
		if result.Decision != nil {
			decision = *result.Decision
		}
		if !result.Agreed || result.Votes == 0 || !slices.Contains(allowed, decision) {
			t.Errorf("%s: got %s, want agreement on one of %v", line, stdout, allowed)
		}
	}
}

func TestAgreeRefusesWrongInputs(t *testing.T) {
	for line, want := range map[string]string{
		"":                            "--inputs 0,1,1,0",
		"--inputs 0,2,1,0":            `input 2: cks takes 0 or 1, not "2"`,
		"--inputs 0,,1":               "input 2: it is empty",
		"--protocol raft --inputs 0":  "use one of cks, mmr",
		"--inputs 0,1,1,0 --faulty 2": "at most 1 faulty",
	} {
		if _, stderr, status := runCLI(t, strings.Fields("agree "+line)...); status != exitUsage || !strings.Contains(stderr, want) {
			t.Errorf("%q: status %d, %q; want status 2 and %q", line, status, stderr, want)
		}
	}
}
