package rpc

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	core "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/node"
)

func TestWritesNeedTheTokenByEveryTransport(t *testing.T) {
	w := start(t, func(own *node.Config, _ *Config) { own.HTTPToken = "secret" })
	must(w.Health(w.ctx))
	stranger, _ := w.dial()
	for _, method := range []string{"broadcast_tx_async", "broadcast_tx_sync", "broadcast_tx_commit", "check_tx"} {
		w.want("/"+method+`?tx="a=1"`, "", 500, "needs a token")
		w.want("/"+method+`?tx="a=1"`, "", 500, "the token is wrong", "Authorization", "Bearer other")
		w.want("/", `{"id":1,"method":"`+method+`","params":["YT0x"]}`, 200, "needs a token")
		wantError(t, ask(stranger, method, []byte("a=1")), "needs a token")
	}
	holder, _ := w.dial("Authorization", "Bearer secret")
	check(ask(holder, "broadcast_tx_commit", []byte("b="+strings.Repeat("x", 3*smallReply))))
	w.HTTP = must(rpchttp.New(strings.Replace(w.url, "//", "//any:secret@", 1), "/websocket"))
	if w.commit("c=1"); must(w.TxSearch(w.ctx, "tx.height > 0", false, nil, nil, "")).TotalCount != 2 {
		t.Error("want the two transactions that had the token")
	}
}

func TestOtherSitesAndNamesAreRefused(t *testing.T) {
	const friend = "https://app.example"
	w := start(t, func(own *node.Config, _ *Config) { own.HTTPOrigins = []string{friend} })
	for _, headers := range [][]string{{"Origin", "https://other.example"}, {"Sec-Fetch-Site", "cross-site"}, {"Host", "rebound.example"}} {
		w.want(`/broadcast_tx_sync?tx="a=1"`, "", 403, `"error"`, headers...)
		if _, status := w.dial(headers...); status != http.StatusForbidden {
			t.Errorf("a WebSocket with %v got %d", headers, status)
		}
	}
	if got := w.want(`/broadcast_tx_sync?tx="a=1"`, "", 200, `"code":0`, "Origin", friend).Get("Access-Control-Allow-Origin"); got != friend {
		t.Errorf("the answer is shared with %q", got)
	}
	conn, _ := w.dial("Origin", friend)
	check(ask(conn, "health"))
}

func TestSubscriptionsAreBoundedAndEnd(t *testing.T) {
	w := start(t, nil)
	w.want(`/subscribe?query="a.b=1"`, "", 500, "need a WebSocket")
	conn, _ := w.dial()
	wantError(t, ask(conn, "subscribe", "tm.event = 'Vote'"), `no event "Vote"`)
	wantError(t, ask(conn, "subscribe", "a.b = '"+strings.Repeat("x", 512)+"'"), "the limit is 512")
	for i := range maxSubscriptions {
		check(ask(conn, "subscribe", fmt.Sprintf("app.key = 'k%d'", i)))
	}
	wantError(t, ask(conn, "subscribe", "app.key='k0'"), "already subscribed")
	wantError(t, ask(conn, "subscribe", "a.b EXISTS"), "limit of 16 subscriptions")
	check(ask(conn, "unsubscribe", "app.key='k0'"))
	wantError(t, ask(conn, "unsubscribe", "app.key='k0'"), "subscription not found")
	w.commit("k0=v")
	next := func(want string) {
		t.Helper()
		w.commit(want)
		var r rpctypes.RPCResponse
		var e core.ResultEvent
		check(conn.ReadJSON(&r))
		if check(cmtjson.Unmarshal(r.Result, &e)); string(e.Data.(types.EventDataTx).Tx) != want {
			t.Errorf("got %+v, want the event of %s", e, want)
		}
	}
	next("k1=v")
	check(ask(conn, "unsubscribe_all"))
	check(ask(conn, "subscribe", fmt.Sprintf("tm.event='Tx' AND tx.hash='%X'", types.Tx("z=v").Hash())))
	w.commit("k2=v")
	next("z=v")
	for sockets := 1; ; sockets++ {
		if _, status := w.dial(); status == http.StatusTooManyRequests {
			break
		} else if sockets == 128 {
			t.Fatal("a 129th WebSocket was let in")
		}
	}
	w.stop()
	if _, message, err := conn.ReadMessage(); err == nil {
		t.Errorf("after the end came %s", message)
	}
}

func TestABatchOfLargeAnswersIsBounded(t *testing.T) {
	w := start(t, nil)
	height := w.commit("big=" + strings.Repeat("x", 200<<10)).Height
	call := fmt.Sprintf(`{"id":1,"method":"block","params":["%d"]}`, height)
	conn, _ := w.dial()
	check(conn.WriteJSON(json.RawMessage("[" + strings.Repeat(call+",", 170) + call + "]")))
	if _, message, err := conn.ReadMessage(); err != nil || len(message) > 64<<20 || !strings.Contains(string(message), "bytes of answers being sent") {
		t.Errorf("got %d bytes and %v, want a refusal of the last calls", len(message), err)
	}
	check(ask(conn, "block", height)) // the room is free again
}
