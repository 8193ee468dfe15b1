package cli

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/testnet"
)

func TestRepeatsAndPendingTransactionsAreTold(t *testing.T) {
	cluster := startServing(t, testnet.Options{Nodes: 2}, "")
	url, a, c := cluster.Node(0).URL(), chain.TxID([]byte("a")).String(), chain.TxID([]byte("c")).String()
	if out := askNode(t, url, strings.Fields("submit --wait a"), exitDone); strings.Contains(out, "repeat") {
		t.Errorf("the first time: %s", out)
	}
	askNode(t, url, strings.Fields("submit --wait a"), exitDone, "index 0  repeat\n")
	askNode(t, url, strings.Fields("submit --wait --json b a"), exitDone, `"repeats":[1]`, `"repeat":false`, `"repeat":true`)
	if out := askNode(t, url, strings.Fields("submit a"), exitDone, a+" is a repeat: it is final"); out != a+"\n" {
		t.Errorf("standard output has more than the hash: %q", out)
	}
	askNode(t, url, []string{"tx", a}, exitDone, a+"  height ")
	askNode(t, url, []string{"tx", a, "--json"}, exitDone, `"proof":`)
	askNode(t, url, []string{"tx", c}, exitFailed, "not found")
	askNode(t, url, []string{"tx", "../status"}, exitUsage, "not a transaction's hash")
	tip := cluster.Node(0).Status()
	askNode(t, url, []string{"status"}, exitDone, fmt.Sprintf("For --trust  %d:%v\n", tip.Height, tip.Hash))

	if err := cluster.Stop(1); err != nil {
		t.Fatal(err)
	}
	askNode(t, url, strings.Fields("submit c"), exitDone)
	askNode(t, url, strings.Fields("submit c"), exitDone, c+" is a repeat: it is pending")
	askNode(t, url, []string{"tx", c}, exitFailed, "is pending")
}

func TestGoingOnWaitingMakesNoRepeat(t *testing.T) {
	var waits atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Method == http.MethodGet:
			fmt.Fprint(w, `{"limits": {"batch_bytes": 1000}}`)
		case r.URL.Query().Has("wait") && waits.Add(1) == 1:
			w.WriteHeader(http.StatusServiceUnavailable)
			fmt.Fprint(w, `{"error": "not final", "accepted": true, "repeats": [1]}`)
		default:
			fmt.Fprintf(w, `{"hashes": ["%v", "%[1]v"], "repeats": [0, 1], "receipts": [{"repeat": true}, {"index": 1, "repeat": true}]}`, chain.Hash{})
		}
	}))
	defer server.Close()
	askNode(t, server.URL, strings.Fields("submit --wait new old"), exitDone, "index 0\n", "index 1  repeat\n")
}
