package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/p2p"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/testnet"
)

// homeFor writes what the commands read of node 0's home, with the server at a URL.
func homeFor(t *testing.T, cluster *testnet.Cluster, url, moreConfig string) string {
	t.Helper()
	card, err := chain.NewCard("node0", cluster.Config(0).Keys)
	if err != nil {
		t.Fatal(err)
	}
	cardText, _ := json.Marshal(card)
	genesisText, _ := json.Marshal(cluster.Genesis())
	_, address, _ := strings.Cut(url, "://")
	dir, config := t.TempDir(), fmt.Appendf(nil, "http = %q\nhttp_token = \"the-secret-of-node0\"\n%s", address, moreConfig)
	for name, text := range map[string][]byte{"member.json": cardText, "genesis.json": genesisText, "config.toml": config} {
		if err := os.WriteFile(filepath.Join(dir, name), text, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func wantFailure(t *testing.T, dir, line string, texts ...string) {
	t.Helper()
	stdout, stderr, status := runCLI(t, append(strings.Fields(line), "--home", dir)...)
	for _, text := range texts {
		if status != exitFailed || stdout != "" || !strings.Contains(stderr, text) {
			t.Errorf("%s: status %d, stdout %q, stderr %q; want %q", line, status, stdout, stderr, text)
		}
	}
}

func TestACommandActsOnlyOnItsHomesNode(t *testing.T) {
	ours, theirs := startServing(t, testnet.Options{Nodes: 2}, ""), startServing(t, testnet.Options{Nodes: 1}, "")
	for _, other := range []*node.Node{theirs.Node(0), ours.Node(1)} {
		dir, meant, found := homeFor(t, ours, other.URL(), ""), ours.Node(0).Status(), other.Status()
		for _, line := range []string{"status", "submit x", "block", "members list", "members remove node0 --force", "members withdraw"} {
			wantFailure(t, dir, line, meant.ChainID.String(), meant.PeerID, found.ChainID.String(), found.PeerID)
		}
		if s := other.Status(); s.Height != 0 || s.PendingTxs != 0 {
			t.Errorf("the other node was written to: %+v", s)
		}
	}
	cardless := homeFor(t, ours, ours.Node(1).URL(), "")
	if err := errors.Join(os.Remove(filepath.Join(cardless, "member.json")), ours.Config(0).Keys.Save(filepath.Join(cardless, "keys"), nil)); err != nil {
		t.Fatal(err)
	}
	wantFailure(t, cardless, "submit x", ours.Node(0).Status().PeerID)
	if _, stderr, status := runCLI(t, "submit", "--wait", "x", "--home", homeFor(t, ours, ours.Node(0).URL(), "")); status != exitDone {
		t.Errorf("with its own node: %s", stderr)
	}
}

// The servers here check no header, like a released node.
func TestNoTokenReachesWhatTakesTheNodesPort(t *testing.T) {
	cluster := startServing(t, testnet.Options{Nodes: 1}, "")
	ours, _ := json.Marshal(cluster.Node(0).Status())
	another := fmt.Sprintf(`{"chain_id": "%v", "peer_id": "another"}`, chain.Hash{1})
	for name, c := range map[string]struct{ first, later, want string }{
		"a web page":           {"<html>", "", "no Coincide node"},
		"some other JSON":      {"{}", "", "no Coincide node"},
		"a swap after a check": {string(ours), another, "is another of chain"},
	} {
		var swapped atomic.Bool
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.Method != http.MethodGet || r.Header.Get("Authorization") != "":
				t.Errorf("%s was sent %s %v", name, r.Method, r.Header)
			case r.URL.Path == "/v1/rules": // what submit asks first
				if r.Header.Get("Coincide-Chain") != cluster.Genesis().ID().String() || r.Header.Get("Coincide-Node") != cluster.Node(0).Status().PeerID {
					t.Errorf("the request does not say for whom it is meant: %v", r.Header)
				}
				swapped.Store(true)
				w.Header().Set("Connection", "close")
				_, _ = io.WriteString(w, "{}")
			case swapped.Load():
				_, _ = io.WriteString(w, c.later)
			default:
				_, _ = io.WriteString(w, c.first)
			}
		}))
		wantFailure(t, homeFor(t, cluster, server.URL, ""), "submit x", c.want)
		server.Close()
	}
}

func TestAnyJSONIsNotTakenForANode(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "{}") }))
	defer server.Close()
	for _, line := range []string{"status", "submit x", "members list", "members remove x", "members withdraw"} {
		askNode(t, server.URL, strings.Fields(line), exitFailed, "does not answer like a Coincide node")
	}
}

func TestWhatIsNotOnDiskIsNotCalledAccepted(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, _ = io.Copy(io.Discard, r.Body); r.Method == http.MethodPost {
			<-r.Context().Done() // as when its disk hangs
		} else if r.URL.Path == "/v1/status" { // the command has begun to wonder
			interrupt()
		}
		_, _ = io.WriteString(w, `{"state": "stalled", "reason": "its disk hangs"}`)
	}))
	defer server.Close()
	var out strings.Builder
	run(ctx, []string{"submit", "--wait", "x", "--url", server.URL}, strings.NewReader(""), &out, &out)
	if stderr := out.String(); strings.Contains(stderr, "accepted") || !strings.Contains(stderr, "may still take effect") {
		t.Errorf("stderr %q", stderr)
	}
}

func TestTheReachOfAReleasedNode(t *testing.T) {
	card := &chain.Card{Member: chain.Member{Name: "new"}}
	id, _ := p2p.PeerID(card.IdentityKey)
	now := &node.Membership{Set: chain.Set{Members: []chain.Member{{Name: "a"}, {Name: "b"}, {Name: "c"}, {Name: "d"}}}}
	down := node.Status{Unreachable: []string{"d"}}
	for name, c := range map[string]struct {
		status node.Status
		edit   client.Edit
		want   string
	}{
		"all up":            {node.Status{}, client.Edit{Add: card}, "[] []"},
		"all are needed":    {node.Status{}, client.Edit{Add: card, Faulty: new(sortition.FaultyCount(0))}, "[] [new]"},
		"one down":          {down, client.Edit{Add: card}, "[d] [new]"},
		"an observer joins": {node.Status{Unreachable: down.Unreachable, Links: []node.Link{{Name: id.String()}}}, client.Edit{Add: card}, "[] []"},
		"the down one goes": {down, client.Edit{Remove: "D"}, "[] []"},
		"another goes":      {down, client.Edit{Remove: "a"}, "[d] []"},
	} {
		if reach := reachFromStatus(now, &c.status, c.edit); fmt.Sprint(reach.Unreachable, reach.Unknown) != c.want {
			t.Errorf("%s: %+v, want %s", name, reach, c.want)
		}
	}
}

func TestAgesInWords(t *testing.T) {
	for age, want := range map[time.Duration]string{
		-time.Hour: "clock", -time.Second: "0 seconds ago", 90 * time.Minute: "90 minutes ago", 47 * time.Hour: "47 hours ago", 1000 * time.Hour: "41 days ago",
	} {
		if got := ageInWords(age); !strings.Contains(got, want) {
			t.Errorf("%v: %q, want %q", age, got, want)
		}
	}
}
