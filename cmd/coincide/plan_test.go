package main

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
	var result planResult
	if err := json.Unmarshal([]byte(planOutput(t, flags+" --json")), &result); err != nil {
		t.Fatal(err)
	}
	return result
}

func TestPlanJSONKeys(t *testing.T) {
	const want = `{"nodes":7,"faulty":2,"security":60,"sampled":false,"lambda":7,"w":5,"b":2,` +
		`"stall_bits":null,"fork_bits":null,"height_stall_bits":null,"height_fork_bits":null,` +
		`"rate":10,"year_stall_bits":null,"year_fork_bits":null}` + "\n"
	if got := planOutput(t, "--json"); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestPlanAddsUpRisks(t *testing.T) {
	r := planJSON(t, "--nodes 10000 --faulty 10% --rate 2")
	if r.Faulty != 1000 || r.Lambda != 1248 || r.W != 858 || r.B != 428 || *r.StallBits < 60 || *r.ForkBits < 60 {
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
		"--nodes 10000 --faulty 10%":          {"saves 87.5%", "a year at 10 heights/s", "without knowledge"},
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

func TestPlanAdviceWorks(t *testing.T) {
	for _, flags := range []string{"--nodes 4", "--nodes 1500", "--nodes 50000", "--security 256", "--nodes 300 --security 20"} {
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
