package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

func runSwarm(t *testing.T, args ...string) swarmResult {
	t.Helper()
	stdout, stderr, status := runCLI(t, append([]string{"swarm", "--json"}, args...)...)
	var r swarmResult
	if err := json.Unmarshal([]byte(stdout), &r); err != nil || status != exitDone || !r.Agreed {
		t.Fatalf("swarm %v: status %d, %q, %q", args, status, stdout, stderr)
	}
	if uint64(r.Fast+r.Slow+r.Empty) != r.Height {
		t.Errorf("swarm %v: the paths do not add up: %s", args, stdout)
	}
	return r
}

func saveLines(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "lines.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSwarmsAgree(t *testing.T) {
	for line, nodes := range map[string]int{
		"--nodes 1":                         1,
		"--nodes 4":                         4,
		"--nodes 10":                        10,
		"--crash 2":                         7,
		"--byzantine spoil:1,silent":        7,
		"--nodes 4 --protocol mmr":          4,
		"--nodes 4 --protocol crain-weak":   4,
		"--nodes 4 --protocol crain-strong": 4,
	} {
		r := runSwarm(t, strings.Fields("--blocks 3 "+line)...)
		if r.Nodes != nodes || r.Lambda != nodes || r.Height < 3 || r.Txs == 0 || r.Votes == 0 || r.Speakers < 1 {
			t.Errorf("%s: got %+v", line, r)
		}
	}
}

func TestASwarmWithoutAQuorumSaysSo(t *testing.T) {
	for _, args := range [][]string{{}, {"--txs", saveLines(t, "one line")}} {
		_, stderr, status := runCLI(t, append([]string{"swarm", "--crash", "3"}, args...)...)
		if status != exitFailed || !strings.Contains(stderr, "no quorum is left: 4 of 7") {
			t.Errorf("%v: status %d, %q", args, status, stderr)
		}
	}
}

// appliedAt opens a home that a swarm left, and returns what its application is given.
func appliedAt(t *testing.T, dir string) (txs []string) {
	t.Helper()
	cfg, err := node.LoadHome(dir, nil)
	if err != nil {
		t.Fatal(err)
	}
	cfg.Listen, cfg.Peers, cfg.HTTP = nil, nil, ""
	n, err := node.Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	for height := range n.Height() {
		b, err := n.Block(height + 1)
		if err != nil {
			t.Fatal(err)
		}
		for _, tx := range b.Txs() {
			txs = append(txs, string(tx.Bytes()))
		}
	}
	slices.Sort(txs)
	return txs
}

func TestASwarmCommitsEachLineOnceOnEveryNode(t *testing.T) {
	lines := make([]string, 30_000)
	for i := range lines {
		lines[i] = fmt.Sprintf("line %05d", i)
	}
	saved := "\uFEFF" + strings.Join(lines, "\r\n") + "\r\n\r\n" + lines[0] + "\n\n" + lines[29_999]
	dir := filepath.Join(t.TempDir(), "swarm")
	if r := runSwarm(t, "--nodes", "4", "--txs", saveLines(t, saved), "--dir", dir); r.Txs != len(lines) {
		t.Errorf("%d transactions were committed", r.Txs)
	}
	for i := range 4 {
		if got := appliedAt(t, filepath.Join(dir, fmt.Sprint("node", i))); !slices.Equal(got, lines) {
			t.Errorf("node%d holds %d lines, or other ones", i, len(got))
		}
	}
	if _, stderr, status := runCLI(t, "swarm", "--dir", dir); status != exitFailed || !strings.Contains(stderr, "never overwritten") {
		t.Errorf("a second swarm in the folder: status %d, %q", status, stderr)
	}
}

func TestASwarmReadsStandardInput(t *testing.T) {
	var out strings.Builder
	status := run(t.Context(), strings.Fields("swarm --nodes 1 --txs -"), strings.NewReader("a\nb\na\n"), &out, io.Discard)
	if status != exitDone || !strings.Contains(out.String(), "with 2 transactions") || !strings.Contains(out.String(), "1.0 of 1 spoke in a step") {
		t.Errorf("status %d:\n%s", status, &out)
	}
	if r := runSwarm(t, "--nodes", "1", "--txs", "-"); r.Height != 0 || r.Txs != 0 {
		t.Errorf("no lines gave %+v", r)
	}
}

func TestASwarmNamesWhatIsWrong(t *testing.T) {
	long := saveLines(t, "short\n"+strings.Repeat("x", chain.DefaultTxBytes+1))
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"--txs", "no-such-file.txt"}, exitFailed, "no-such-file.txt"},
		{[]string{"--txs", long}, exitFailed, long},
		{[]string{"--txs", long}, exitFailed, "line 2"},
		{[]string{"--txs", filepath.Dir(long)}, exitFailed, "is a directory"},
		{[]string{"--byzantine", "lazy:1"}, exitUsage, "the kinds are"},
		{[]string{"--byzantine", "silent:8"}, exitUsage, "from 0 to 7"},
		{[]string{"--crash", "7"}, exitUsage, "none of the 7 nodes"},
		{[]string{"--protocol", "dp"}, exitUsage, "use one of cks"},
		{[]string{"--faulty", "3"}, exitUsage, "at most 2 faulty"},
		{[]string{"--rate", "5"}, exitUsage, "need --serve"},
	} {
		stdout, stderr, status := runCLI(t, append([]string{"swarm"}, c.args...)...)
		if status != c.status || stdout != "" || !strings.Contains(stderr, c.want) {
			t.Errorf("%v: status %d, %q, %q; want %d and %q", c.args, status, stdout, stderr, c.status, c.want)
		}
	}
}

// interrupter is Ctrl-C, pressed when some text is printed.
type interrupter struct {
	strings.Builder
	at     string
	cancel context.CancelFunc
}

func (w *interrupter) Write(p []byte) (int, error) {
	if strings.Contains(string(p), w.at) {
		w.cancel()
	}
	return w.Builder.Write(p)
}

func TestCtrlCLeavesNoFiles(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	for _, c := range []struct {
		line, at, want string
		status         int
	}{
		{"swarm --nodes 4 --blocks 1000000", "fast", "height", exitFailed},
		{"swarm --nodes 4 --blocks 2 --serve --rate 100", "Ctrl-C stops the swarm", "hold the same chain", exitDone},
		{"swarm --nodes 4 --blocks 1000000 --serve", "The page is at http://127.0.0.1:", "hold the same chain", exitDone},
		{"swarm --nodes 4 --txs swarm_test.go --serve", "The page is at http://127.0.0.1:", "height", exitFailed},
	} {
		ctx, cancel := context.WithCancel(t.Context())
		out := &interrupter{at: c.at, cancel: cancel}
		status := run(ctx, strings.Fields(c.line), strings.NewReader(""), out, io.Discard)
		cancel()
		left, err := os.ReadDir(temporary)
		if status != c.status || !strings.Contains(out.String(), c.want) || err != nil || len(left) > 0 {
			t.Errorf("%s: status %d, left %v (%v):\n%s", c.line, status, left, err, out.String())
		}
	}
}
