package cli

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
)

func planOutput(t *testing.T, flags string) string {
	t.Helper()
	stdout, stderr, status := runCLI(t, strings.Fields("plan "+flags)...)
	if status != exitDone || stderr != "" {
		t.Fatalf("plan %s: status %d, stderr %q", flags, status, stderr)
	}
	return stdout
}

func planJSON(t *testing.T, flags string) planResult {
	t.Helper()
	return parsePlan(t, planOutput(t, flags+" --json"))
}

func parsePlan(t *testing.T, text string) planResult {
	t.Helper()
	var result planResult
	if err := json.Unmarshal([]byte(text), &result); err != nil {
		t.Fatal(err)
	}
	return result
}

func TestPlanJSONKeys(t *testing.T) {
	const want = `{"nodes":7,"faulty":2,"security":60,"sampled":false,"adaptive":false,"lambda":7,"w":5,"b":2,` +
		`"stall_bits":null,"fork_bits":null,"height_stall_bits":null,"height_fork_bits":null,` +
		`"rate":10,"year_stall_bits":null,"year_fork_bits":null}` + "\n"
	if got := planOutput(t, "--json"); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestPlanAddsUpRisks(t *testing.T) {
	r := planJSON(t, "--nodes 10000 --faulty 10% --rate 2")
	if r.Faulty != 1000 || !r.Adaptive || r.Lambda != 1640 || r.W != 1177 || r.B != 588 || *r.StallBits < 60 || *r.ForkBits < 60 || *r.ForkBits > 62 {
		t.Fatalf("got %+v", r)
	}
	for want, ratios := range map[float64][2]float64{
		53:                  {*r.StallBits - *r.HeightStallBits, *r.ForkBits - *r.HeightForkBits},
		53 * 2 * 31_557_600: {*r.StallBits - *r.YearStallBits, *r.ForkBits - *r.YearForkBits},
	} {
		for _, bits := range ratios {
			if math.Abs(bits-math.Log2(want)) > 1e-9 {
				t.Errorf("the risk grew %g times, want %g", math.Exp2(bits), want)
			}
		}
	}
}

func TestPlanInWords(t *testing.T) {
	for flags, wants := range map[string][]string{
		"--nodes 1":                           {"does not pay"},
		"--nodes 100":                         {"does not pay", "W = 67", "--nodes 2000 --faulty 10%"},
		"--nodes 4 --security 1":              {"does not pay", "Seats      bound to values", "static (--static)"},
		"--nodes 100 --static":                {"--nodes 2000 --faulty 10% --security 60 --static"},
		"--nodes 10000 --faulty 10%":          {"saves 83.6%", "a year at 10 heights/s", "peer review", "With --static a quorum is 858"},
		"--nodes 10000 --faulty 10% --static": {"saves 87.5%", "1640", "without knowledge", "Warning: a quorum is 858"},
		"--nodes 10000 --faulty 32%":          {"That is little"},
		"--nodes 64 --faulty 3 --security 20": {"lambda = 53", "expect it", "none", "--security 54"},
	} {
		got := planOutput(t, flags)
		for _, want := range wants {
			if !strings.Contains(got, want) {
				t.Errorf("plan %s lacks %q:\n%s", flags, want, got)
			}
		}
	}
}

func TestPlanWarnsOnlyOfAQuorumThatTheFaultyCouldFill(t *testing.T) {
	for flags, want := range map[string]bool{
		"--nodes 10000 --faulty 10% --static": true,
		"--nodes 10000 --faulty 10%":          false,
		"--nodes 1000 --faulty 5% --static":   false,
		"--nodes 1 --static":                  false,
	} {
		_, stderr, _ := runCLI(t, strings.Fields("plan --json "+flags)...)
		if text := planOutput(t, flags); strings.Contains(text, "Warning") != want || strings.Contains(stderr, "Warning") != want {
			t.Errorf("plan %s:\n%s\nand with --json: %q", flags, text, stderr)
		}
	}
}

func TestPlanAdviceWorks(t *testing.T) {
	for _, flags := range []string{"--nodes 4", "--nodes 1500", "--nodes 50000", "--security 256", "--nodes 300 --security 20", "--nodes 300 --static"} {
		_, advice, _ := strings.Cut(planOutput(t, flags), "halve the votes with:\n")
		if advice == "" {
			t.Errorf("plan %s gives no advice", flags)
		}
		for line := range strings.Lines(advice) {
			advised, _, _ := strings.Cut(line, "(")
			if r := planJSON(t, advised); 2*r.Lambda > r.Nodes {
				t.Errorf("plan %s advises %s, which gives lambda %d", flags, advised, r.Lambda)
			}
		}
	}
}
