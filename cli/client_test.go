package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/testnet"
)

// echoingApp quotes what it refuses, as a careless application would.
type echoingApp struct{ node.ApplyFunc }

func (echoingApp) CheckTx(_ context.Context, tx []byte) error {
	if bytes.HasPrefix(tx, []byte("bad")) {
		return errors.New(string(tx))
	}
	return nil
}

func startServing(t *testing.T, options testnet.Options, token string) *testnet.Cluster {
	t.Helper()
	options.Configure = func(_ int, cfg *node.Config) {
		cfg.HTTP, cfg.HTTPToken, cfg.App = "127.0.0.1:0", token, echoingApp{func(*chain.Block) error { return nil }}
	}
	cluster, err := testnet.Start(t.Context(), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := cluster.Close(); err != nil {
			t.Error(err)
		}
	})
	return cluster
}

// askNode runs a command against a URL. Its output must hold each of the texts, and
// nothing that a terminal acts on.
func askNode(t *testing.T, url string, args []string, wantStatus int, texts ...string) string {
	t.Helper()
	stdout, stderr, status := runCLI(t, append(args, "--url", url)...)
	if status != wantStatus || strings.ContainsAny(stdout+stderr, "\x1b\r\a\u009b\u202e") {
		t.Fatalf("%q: status %d, stdout %.500q, stderr %q", args, status, stdout, stderr)
	}
	for _, text := range texts {
		if !strings.Contains(stdout+stderr, text) {
			t.Fatalf("%q: want %q in\n%.2000s%s", args, text, stdout, stderr)
		}
	}
	return stdout
}

func awaitOutput(t *testing.T, url, line, text string) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		out := askNode(t, url, strings.Fields(line), exitDone)
		if strings.Contains(out, text) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s: want %q in\n%s", line, text, out)
		}
	}
}

func saveForClient(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSubmitThenShowTheBlock(t *testing.T) {
	cluster := startServing(t, testnet.Options{Nodes: 1}, "")
	url, hostile := cluster.Node(0).URL(), "\x1b[2J\r\a\u009b\u202e\xff"
	askNode(t, url, []string{"block"}, exitFailed, "the chain is at 0")
	askNode(t, url, []string{"submit", "--wait", "hello", hostile}, exitDone, chain.TxID([]byte(hostile)).String()+"  height 1  index 1")
	askNode(t, url, []string{"submit", "bad" + hostile}, exitFailed, `refused the transaction: bad\x1b[2J\r`)
	askNode(t, url, []string{"block", "latest"}, exitDone, `"hello"`, `"\x1b[2J`, "fast")
	b, err := chain.ParseBlock([]byte(askNode(t, url, strings.Fields("block 1 --json"), exitDone)))
	if err != nil {
		t.Fatal(err)
	}
	if err := chain.NewClient(cluster.Genesis()).Verify(b); err != nil {
		t.Error(err)
	}
	for _, line := range []string{"block 0", "block ../status", "block 1 2", "submit x --file y", "status --home x", "status --timeout -1s", "members add", "members replace x"} {
		askNode(t, url, strings.Fields(line), exitUsage)
	}
}

func TestSubmitReadsLinesInOrder(t *testing.T) {
	url := startServing(t, testnet.Options{Nodes: 1, Genesis: chain.GenesisOptions{Limits: chain.Limits{TxBytes: 2000, BatchBytes: 4096}}}, "").Node(0).URL()
	text, count := "\ufeff", 60
	for i := range count {
		text += fmt.Sprintf("%0500d\r\n\r\n", i)
	}
	var result submitResult
	out := askNode(t, url, []string{"submit", "--wait", "--json", "--file", saveForClient(t, []byte(text))}, exitDone)
	if err := json.Unmarshal([]byte(out), &result); err != nil || len(result.Receipts) != count {
		t.Fatalf("%d receipts: %v", len(result.Receipts), err)
	}
	for i, r := range result.Receipts {
		if r.Hash != chain.TxID(fmt.Appendf(nil, "%0500d", i)) || i > 0 && r.Height < result.Receipts[i-1].Height {
			t.Fatalf("receipt %d is %v", i, r)
		}
	}
	long := saveForClient(t, []byte("short\n"+strings.Repeat("x", 2001)))
	askNode(t, url, []string{"submit", "--file", long}, exitFailed, "after 1 transaction had been accepted", "line 2")
	askNode(t, url, []string{"submit"}, exitFailed, "no transaction")

	var stdout strings.Builder
	status := run(t.Context(), []string{"submit", "--url", url}, strings.NewReader("piped"), &stdout, &stdout)
	if status != exitDone || stdout.String() != chain.TxID([]byte("piped")).String()+"\n" {
		t.Errorf("status %d: %s", status, &stdout)
	}
}

func TestSubmitRetriesOnlyWhatMayPass(t *testing.T) {
	var posts atomic.Int32
	var waits atomic.Bool // then a slow answer brings a second request, which takes no turn
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, body := 200, `{}`
		if r.Method == http.MethodPost && (!waits.Load() || r.URL.Query().Has("wait")) {
			switch posts.Add(1) {
			case 1:
				status, body = 429, `{"error": "full"}`
			case 2:
				status, body = 503, `{"error": "not final", "accepted": true}`
			case 3:
				body = fmt.Sprintf(`{"receipts": [{"hash": "%v", "height": 9}]}`, chain.Hash{})
			case 4:
				status, body = 503, `{"error": "not a member"}`
			case 5:
				status, body = 502, `<h1>Bad gateway</h1>`
			default:
				status, body = 429, `{"error": "full"}`
			}
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}))
	defer server.Close()
	waits.Store(true)
	askNode(t, server.URL, strings.Fields("submit --wait x"), exitDone, "Retrying: full", "height 9")
	waits.Store(false)
	askNode(t, server.URL, strings.Fields("submit x"), exitFailed, "not a member")
	askNode(t, server.URL, strings.Fields("submit x"), exitFailed, "502 Bad Gateway, and not like a Coincide node")
	askNode(t, server.URL, strings.Fields("submit x --timeout 100ms"), exitFailed, "gave up after 100ms")
}

func TestAClientFindsItsNodeAndToken(t *testing.T) {
	dir := t.TempDir()
	url := startServing(t, testnet.Options{Nodes: 1}, "0123456789abcdef").Node(0).URL()
	config := fmt.Sprintf("http = %q\nhttp_token = \"0123456789abcdef\"\n", strings.TrimPrefix(url, "http://"))
	if err := os.WriteFile(filepath.Join(dir, "config.toml"), []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, stderr, status := runCLI(t, "submit", "a", "--home", dir); status != exitDone {
		t.Errorf("with a home: %s", stderr)
	}
	t.Setenv("COINCIDE_HOME", dir)
	askNode(t, url, strings.Fields("submit b"), exitFailed, "COINCIDE_TOKEN")
	askNode(t, strings.TrimPrefix(url, "http://"), strings.Fields("submit b --token 0123456789abcdef"), exitDone)
	askNode(t, "ftp://localhost", []string{"status"}, exitUsage, "not a URL")
	t.Setenv("COINCIDE_HOME", t.TempDir())
	t.Setenv("COINCIDE_URL", url+"/")
	t.Setenv("COINCIDE_TOKEN", "0123456789abcdef")
	if _, stderr, status := runCLI(t, "submit", "c"); status != exitDone {
		t.Errorf("with the environment: %s", stderr)
	}
}

func TestStatusNamesEquivocatorsAndWhatIsStuck(t *testing.T) {
	cluster := startServing(t, testnet.Options{Faults: map[int]testnet.Fault{3: testnet.Equivocate}}, "")
	url := cluster.Node(0).URL()
	for i := 0; !strings.Contains(askNode(t, url, []string{"status"}, exitDone), "node3 signed two values"); i++ {
		if askNode(t, url, []string{"submit", "--wait", fmt.Sprint(i)}, exitDone); i > 500 {
			t.Fatal("status shows no evidence")
		}
	}
	askNode(t, url, strings.Fields("status --json"), exitDone, `"state":"`, `"addresses":["/ip4`, `"names":["node3"`)
	// Three nodes can make a block before the fourth has the answers that let it vote.
	awaitOutput(t, cluster.Node(1).URL(), "status", " idle: ")
	gone := cluster.Node(3).URL()
	if err := errors.Join(cluster.Stop(2), cluster.Stop(3)); err != nil {
		t.Fatal(err)
	}
	askNode(t, gone, []string{"status"}, exitFailed, "is the node running?")
	askNode(t, url, strings.Fields("submit stuck"), exitDone)
	awaitOutput(t, url, "status", "Cannot reach node2, node3")
	awaitOutput(t, url, "status", "has 2 of 3 votes, and none from node2, node3\n")
	awaitOutput(t, url, "status", "): FIRST has 2 of 3 votes\n") // the height in flight
}

func TestMembersCommandsCanBeRepeated(t *testing.T) {
	cluster := startServing(t, testnet.Options{Nodes: 2, Genesis: chain.GenesisOptions{Policy: sortition.Policy{Security: 40}}}, "")
	urls := []string{cluster.Node(0).URL(), cluster.Node(1).URL()}
	_, card, err := cluster.Add(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	saved, err := json.Marshal(card)
	if err != nil {
		t.Fatal(err)
	}
	path := saveForClient(t, saved)
	askNode(t, urls[0], strings.Fields("members remove nobody"), exitFailed, `no member named "nobody"`)
	askNode(t, urls[0], []string{"members", "add", path, "--faulty", "1"}, exitFailed, "unsafe")
	askNode(t, urls[0], []string{"members", "replace", "node1", path, "--security", "50"}, exitDone, "remove node1, add node2, with --faulty max --security 50")
	for range 2 {
		askNode(t, urls[0], []string{"members", "add", path}, exitDone, "needs 1 more approval.", "--security 40", "2 -> 3", "none by chance")
	}
	askNode(t, urls[0], strings.Fields("members list"), exitDone, "Proposed: add node2", "approved by node0, and needs 1 more")
	askNode(t, urls[1], []string{"members", "add", path, "--json"}, exitDone, `"needed":0`)
	urls = append(urls, cluster.Node(2).URL())
	for _, url := range urls {
		awaitOutput(t, url, "members list", "Epoch 1 has 3 members")
	}
	askNode(t, urls[0], []string{"members", "add", path}, exitDone, "so already")
	for _, url := range append(urls, urls[2]) {
		askNode(t, url, strings.Fields("members remove node1"), exitDone)
	}
	awaitOutput(t, urls[0], "members list --json", `"epoch":2,"seed"`)
	askNode(t, urls[0], strings.Fields("members remove node1"), exitDone, "so already")
}

func TestAnApprovalTellsTheRiskOfSampling(t *testing.T) {
	policy := sortition.Policy{Faulty: sortition.FaultyCount(20), Security: 20}
	next, err := sortition.PlanAdaptive(200, policy, sortition.TryBits)
	if err != nil {
		t.Fatal(err)
	}
	now := seating{Committee: sortition.Committee{N: 4, F: 1, Lambda: 4, W: 3, B: 1}}
	for adaptive, risk := range map[bool]sortition.Risk{false: next.Risk(), true: next.AdaptiveRisk(sortition.TryBits)} {
		text := approvalPrintout(now, node.Change{Committee: next, Adaptive: adaptive, Policy: policy, Needed: 2}).String()
		want := "a stall " + oddsText(risk.StallBits) + ", a fork " + oddsText(risk.ForkBits)
		if !strings.Contains(text, want) || !strings.Contains(text, "up to 1 -> 20") {
			t.Errorf("want %q in\n%s", want, text)
		}
	}
}
