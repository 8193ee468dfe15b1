//go:build browser

package page_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/internal/page"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/testnet"
)

const markup = `<img class="planted" src="x" onerror="alert(1)"> & é`

func startCluster(t *testing.T, nodes int, token string) *testnet.Cluster {
	t.Helper()
	cluster, err := testnet.Start(t.Context(), testnet.Options{Nodes: nodes, Configure: func(_ int, cfg *node.Config) {
		cfg.HTTP, cfg.HTTPToken = "127.0.0.1:0", token
	}})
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

func TestSubmitAndWatchANetworkGetStuck(t *testing.T) {
	cluster := startCluster(t, 4, "secret")
	b := openTab(t, cluster.Node(0).URL())
	b.shows("#members", "3 linked")
	b.shows("#chain", "no block yet")

	b.do(chromedp.SendKeys("#tx", markup), chromedp.Click("#submit button"))
	b.shows("#receipts", "enter this node's token")
	b.do(chromedp.SendKeys("#token", "secret"), chromedp.Click("#submit button"))
	b.shows("#receipts .good", markup+"\nfinal in block")
	b.do(chromedp.SendKeys("#tx", markup), chromedp.Click("#submit button"))
	b.shows("#receipts .good", "a repeat")
	b.has(0, ".planted")
	_, err := cluster.Node(0).Locate(chain.TxID([]byte(markup)))
	b.check(err)
	b.shows("#blocks", "node")
	b.has(3, "#certificate .voted")

	_, card, err := cluster.Add(t.Context())
	b.check(err)
	_, err = cluster.Node(1).Approve(t.Context(), chain.Edit{Add: &card})
	b.check(err)
	b.shows("#changes", "add node4\n5 members, bearing 1 faulty · approved by node1 · needs 2 more")

	b.check(errors.Join(cluster.Stop(2), cluster.Stop(3)))
	b.do(chromedp.SendKeys("#tx", "stuck\r")) // the alert that is coming would move the button from under a click
	b.shows("#alerts", "no quorum")
	b.shows("#steps", "No vote from node2, node3")
	b.shows("#members", "unreachable: node2, node3")
	b.looksRight("stuck")

	b.check(cluster.Restart(t.Context(), 2))
	b.shows("#receipts .good", "stuck\nfinal in block")
	b.has(0, "#alerts .bad")
	b.check(cluster.Stop(0))
	b.shows("#state", "offline")
}

func TestABusyNetwork(t *testing.T) {
	cluster := startCluster(t, 7, "")
	b := openTab(t, cluster.Node(0).URL())
	ctx, stop := context.WithCancel(t.Context())
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	load.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			txs := make([][]byte, 100)
			for j := range txs {
				txs[j] = fmt.Appendf(nil, "order %d.%d", i, j)
			}
			if _, err := cluster.Node(i%7).Submit(ctx, txs...); err != nil && ctx.Err() == nil {
				t.Error(err)
			}
			time.Sleep(10 * time.Millisecond)
		}
	})
	for _, tx := range []string{"hello", "alice pays bob 5"} {
		b.do(chromedp.SendKeys("#tx", tx), chromedp.Click("#submit button"))
		b.shows("#receipts .good", tx)
	}
	b.has(8, "#blocks tr")
	b.await("document.querySelectorAll('#steps .voted').length > 0", "true")
	b.await("['throughput', 'latency', 'traffic'].every(id => parseFloat(document.querySelector(`#${id} strong`).innerText) > 0)", "true")
	b.await(`performance.getEntriesByType('resource').every(r => r.name.startsWith(origin + '/') && !/blocks\/|stream/.test(r.name))`, "true")
	b.looksRight("busy")
}

func serveJSON[T any](t *testing.T, mux *http.ServeMux, path string, value T) {
	mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
		if err := json.NewEncoder(w).Encode(value); err != nil {
			t.Log(err)
		}
	})
}

// serveLargeSet stands in for a node of a network too large to run beside a browser.
func serveLargeSet(t *testing.T, c sortition.Committee) string {
	var members node.Membership
	var names []string
	status := node.Status{
		State: node.Stalled, Reason: "height 1 has not moved for 9s", Warnings: []string{markup}, Name: "node0", Role: node.Member,
		Protocol: chain.CKS, Committee: c, Adaptive: c.Sampled(), Peers: c.N - 3, Unreachable: []string{"node1", "node2"},
	}
	for i := range c.N {
		names = append(names, testnet.Name(i))
		if i == 5 {
			names[i] = strings.Repeat("W", 64)
		}
		if members.Members = append(members.Members, chain.Member{Name: names[i]}); i > 2 {
			status.Links = append(status.Links, node.Link{Name: names[i], Member: true})
		}
	}
	status.Links[0].Relay, status.Links[1].Relay = "node9", "node9"
	members.Pending, members.Proposed = &node.Change{Added: names[5:6], Removed: names[5:6], Committee: c}, []node.Change{}
	members.Pending.Rules = []node.RuleChange{{Name: "overlap", From: "3", To: "2"}}
	status.Steps = []node.Step{
		{Step: chain.First, Needed: c.W, Voters: names[3 : 3+c.W], Missing: []string{}},
		{Step: chain.PropEchoBottom, Round: 2, Needed: c.W, Voters: names[3:23], Missing: append(names[:3:3], names[23:]...), Awaited: true},
	}
	status.Overlap, status.InFlight = 3, []node.Flight{
		{Height: status.Height + 1, Steps: status.Steps},
		{Height: status.Height + 2, Steps: []node.Step{{Step: chain.Second, Needed: c.W, Voters: names[3:10], Missing: []string{}}}},
	}
	mux := http.NewServeMux()
	for pattern, file := range page.Files() {
		mux.Handle(pattern, file)
	}
	serveJSON(t, mux, "/v1/status", status)
	serveJSON(t, mux, "/v1/members", members)
	serveJSON(t, mux, "/v1/evidence", client.Accusations{Evidence: []chain.Evidence{{Slot: chain.Slot{Height: 1, Step: chain.Init}}}, Names: names[9:10]})
	serveJSON(t, mux, "/v1/blocks", json.RawMessage(`{"blocks":[]}`))
	serveJSON(t, mux, "/metrics", "")
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}

func TestLargeSets(t *testing.T) {
	b := openTab(t, serveLargeSet(t, sortition.Committee{N: 64, F: 21, Lambda: 64, W: 43, B: 21}))
	b.shows("#alerts", markup)
	b.has(0, ".planted")
	b.has(64, "#ring g")
	b.has(2, "#ring line.relayed")
	b.shows("#members", "2 relayed by node9")
	b.has(43+20, "#steps .voted")
	b.shows("#steps", "and 32 more")
	b.shows("#evidence", "node9 signed two values")
	b.shows("#changes", "Taking effect: new keys for WWW")
	b.shows("#changes", "overlap from 3 to 2")
	b.shows("#overlap", "2 heights in flight, of at most 3")
	b.shows("#later", "SECOND")
	b.has(7, "#later .voted")
	b.looksRight("large")

	b.do(chromedp.Navigate(serveLargeSet(t, sortition.Committee{N: 1000, F: 100, Lambda: 400, W: 250, B: 124})))
	b.shows("#committee", "about 400 in 1000, on seats bound to values")
	b.has(5, "#steps progress")
	b.looksRight("sampled")
}
