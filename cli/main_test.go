package cli

import (
	"context"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
)

// coincide is the program of cmd/coincide.
var coincide = Program{Name: "coincide", App: App{
	Name: kv.Name, Optional: true, FirstState: kv.FirstState, SampleTx: kv.SampleTx,
	Open: func(context.Context, Env) (node.Application, error) { return new(kv.Store), nil },
}}

var run = coincide.run

// runCLI runs a command line with nothing on standard input.
func runCLI(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errOut strings.Builder
	status = run(t.Context(), args, strings.NewReader(""), &out, &errOut)
	return out.String(), errOut.String(), status
}

func TestWrongUsageExitsWithTwo(t *testing.T) {
	for line, want := range map[string]string{
		"pln":                       "did you mean plan",
		"--bogus":                   "--bogus",
		"help bogus":                `"bogus"`,
		"completion bogus":          `"bogus"`,
		"version extra":             `"extra"`,
		"plan extra":                `"extra"`,
		"plan --nodes":              "needs an argument",
		"plan --nodes seven":        "from 1 to 10000000",
		"plan --nodes 0":            "from 1 to 10000000",
		"plan --security 0":         "from 1 to 256",
		"plan --security 257":       "from 1 to 256",
		"plan --faulty some":        "a share such as 10%",
		"plan --nodes 6 --faulty 2": "at most 1 faulty, or have at least 7 members",
		"plan --rate 0":             "--rate",
		"plan --rate NaN":           "--rate",
		"plan --rate Inf":           "--rate",
	} {
		stdout, stderr, status := runCLI(t, strings.Fields(line)...)
		if status != exitUsage || stdout != "" || !strings.Contains(stderr, want) || !strings.Contains(stderr, "--help") {
			t.Errorf("%s: status %d, stdout %q, stderr %q; want status 2 and %q", line, status, stdout, stderr, want)
		}
	}
}

func TestHelpVersionAndCompletionGoToStandardOutput(t *testing.T) {
	for line, want := range map[string]string{
		"":                "Available Commands",
		"help plan":       "coincide plan --nodes",
		"plan --help":     "(default max)",
		"--version":       currentBuild("").Version,
		"version":         runtime.Version(),
		"version --json":  `"platform":"` + runtime.GOOS,
		"completion bash": "__start_coincide",
		"completion zsh":  "#compdef coincide",
	} {
		stdout, stderr, status := runCLI(t, strings.Fields(line)...)
		if status != exitDone || stderr != "" || !strings.Contains(stdout, want) {
			t.Errorf("%q: status %d, stdout %q, stderr %q; want %q", line, status, stdout, stderr, want)
		}
	}
}

func TestShellCompletesCommands(t *testing.T) {
	if stdout, _, status := runCLI(t, "__complete", "pl"); status != exitDone || !strings.HasPrefix(stdout, "plan\t") {
		t.Errorf("status %d, stdout %q", status, stdout)
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("disk full") }

func TestUnwritableOutputExitsWithOne(t *testing.T) {
	for _, line := range []string{"plan", "plan --json", "version"} {
		var stderr strings.Builder
		status := run(t.Context(), strings.Fields(line), io.MultiReader(), fullDisk{}, &stderr)
		if got := stderr.String(); status != exitFailed || !strings.Contains(got, "disk full") || strings.Contains(got, "--help") {
			t.Errorf("%s: status %d, stderr %q", line, status, got)
		}
	}
}
