package rpc

import (
	"bufio"
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/gorilla/websocket"

	"github.com/coincide-bft/coincide/abci/internal/blockstore"
	"github.com/coincide-bft/coincide/abci/internal/engine"
	"github.com/coincide-bft/coincide/node"
)

func TestSizesAreBounded(t *testing.T) {
	w := start(t, nil)
	const call = `{"id":1,"method":"health"}`
	largest := call + strings.Repeat(" ", 8<<20-len(call))
	w.want("/", largest, 200, `"result"`)
	w.want("/", largest+" ", 413, `"error"`)
	conn, _ := w.dial()
	check(conn.WriteMessage(websocket.TextMessage, []byte(largest)))
	if _, answer, err := conn.ReadMessage(); err != nil || !strings.Contains(string(answer), `"result"`) {
		t.Errorf("a message of 8 MiB gets %q, %v", answer, err)
	}
	_ = conn.WriteMessage(websocket.TextMessage, []byte(largest+" ")) // the node may hang up before its end
	if _, answer, err := conn.ReadMessage(); err == nil {
		t.Errorf("a larger one gets %q", answer)
	}

	w.want(`/check_tx?tx="a=`+strings.Repeat("x", 15<<10)+`"`, "", 200, `"code":0`)
	w.want(`/check_tx?tx="a=`+strings.Repeat("x", 32<<10)+`"`, "", 431, "")

	const most = 4<<20 - 1<<10
	must(w.ABCIQuery(w.ctx, strings.Repeat("p", most-1), []byte("k")))
	wantError(t, errorOf(w.ABCIQuery(w.ctx, strings.Repeat("p", most), []byte("k"))), "too large")
	must(w.CheckTx(w.ctx, make([]byte, most)))
	wantError(t, errorOf(w.CheckTx(w.ctx, make([]byte, most+1))), "too large")

	conn, _ = w.dial()
	check(conn.WriteJSON(map[string]any{"id": strings.Repeat("i", 513), "method": "subscribe", "params": []string{"a.b EXISTS"}}))
	if _, answer, err := conn.ReadMessage(); err != nil || !strings.Contains(string(answer), "the id has 513 bytes") {
		t.Errorf("a subscription with a long id gets %q, %v", answer, err)
	}
}

func TestAPageHasThirtyResultsOrAtMostAHundred(t *testing.T) {
	for perPage, want := range map[*int]int{nil: 30, new(0): 30, new(100): 100, new(101): 100} {
		if got := len(must(pageOf(make([]int, 500), nil, perPage))); got != want {
			t.Errorf("a page has %d results, want %d", got, want)
		}
	}
}

func TestAFifthSearchWaitsAndIsRefused(t *testing.T) {
	t.Parallel()
	w := start(t, nil)
	ctx, stop := context.WithCancel(w.ctx)
	var serving sync.WaitGroup
	defer serving.Wait()
	defer stop()
	urls := make(chan string, 1)
	serving.Go(func() {
		_ = w.node.ServeHTTPService(ctx, node.HTTPService{ // until it is stopped
			Address: "127.0.0.1:0", BodyBytes: bodyBytes, Refuse: refuse, Listening: func(url string) { urls <- url },
			Handle: func(answer http.ResponseWriter, r *http.Request, body []byte, guard node.HTTPGuard) {
				for range r.Header.Get("Searching") {
					defer must(guard.Report(ctx))()
				}
				w.rpc.handle(answer, r, body, guard)
			},
		})
	})
	w.url = <-urls
	const search = `/tx_search?query="tx.height>0"`
	w.want(search, "", 200, "total_count", "Searching", "123")
	began := time.Now()
	if w.want(search, "", 500, "limit of 4", "Searching", "1234"); time.Since(began) < 5*time.Second {
		t.Errorf("it was refused after %v", time.Since(began))
	}
}

// inBubble runs a test with a fake clock, on a server that has only an empty store.
func inBubble(t *testing.T, test func(*testing.T, *server)) {
	synctest.Test(t, func(t *testing.T) {
		store := must(blockstore.Open(t.TempDir(), slog.New(slog.DiscardHandler)))
		t.Cleanup(func() { check(store.Close()) })
		test(t, newServer(Config{Engine: &engine.Engine{Store: store}}))
	})
}

// pipeTo returns a WebSocket that is in memory.
func pipeTo(t *testing.T, s *server) *websocket.Conn {
	near, far := net.Pipe()
	var serving sync.WaitGroup
	serving.Go(func() {
		s.handle(upgradable{httptest.NewRecorder(), far}, must(http.ReadRequest(bufio.NewReader(far))), nil, new(countingGuard))
	})
	dialer := websocket.Dialer{NetDial: func(string, string) (net.Conn, error) { return near, nil }}
	conn, response, err := dialer.DialContext(t.Context(), "ws://127.0.0.1/websocket", nil)
	check(err)
	check(response.Body.Close())
	t.Cleanup(func() { _ = conn.Close(); serving.Wait() })
	return conn
}

func TestAllTheCallsOfARequestShareThirtySeconds(t *testing.T) {
	inBubble(t, func(t *testing.T, s *server) {
		const call = `{"id":1,"method":"check_tx","params":["YT0x"]}` // which waits for the first block
		answer, began := httptest.NewRecorder(), time.Now()
		s.handle(answer, httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", nil), []byte("["+call+","+call+"]"), new(countingGuard))
		if took := time.Since(began); took != 30*time.Second || strings.Count(answer.Body.String(), "timed out") != 2 {
			t.Errorf("after %v came %s", took, answer.Body)
		}
	})
}

func TestASocketLivesWhileItAnswersPings(t *testing.T) {
	inBubble(t, func(t *testing.T, s *server) {
		for answers, want := range map[bool]time.Duration{false: time.Minute, true: time.Hour + time.Second} {
			conn, began := pipeTo(t, s), time.Now()
			if !answers {
				conn.SetPingHandler(func(string) error { return nil })
			}
			check(conn.SetReadDeadline(began.Add(time.Hour + time.Second)))
			if _, _, err := conn.ReadMessage(); time.Since(began) != want {
				t.Errorf("it ended after %v, want %v: %v", time.Since(began), want, err)
			}
		}
	})
}

// commitAtOnce adds empty blocks up to a height.
func commitAtOnce(store *blockstore.Store, last int64) {
	none := must(blockstore.NewValidators(nil))
	stateAt := func(height int64) *blockstore.State {
		header := cmtproto.Header{Height: height, Time: time.Unix(height, 0), LastBlockId: cmtproto.BlockID{Hash: make([]byte, 32)}}
		return blockstore.NewState(blockstore.Summary{Header: header}, [3]*blockstore.Validators{none, none, none})
	}
	for height := store.Head().Height + 1; height <= last; height++ {
		b := &blockstore.Block{RequestFinalizeBlock: abci.RequestFinalizeBlock{Height: height, Hash: make([]byte, 32)}}
		check(store.Append(&blockstore.Executed{Block: b.Encode(), Results: new(abci.ResponseFinalizeBlock), Before: stateAt(height - 1), After: stateAt(height)}))
	}
	store.SetCommitted(last)
}

func TestASubscriberMayLagByAThousandBlocks(t *testing.T) {
	inBubble(t, func(t *testing.T, s *server) {
		conn := pipeTo(t, s)
		check(ask(conn, "subscribe", "tm.event = 'NewBlockEvents'"))
		want := func(text string) {
			t.Helper()
			if _, message, err := conn.ReadMessage(); err != nil || !strings.Contains(string(message), text) {
				t.Fatalf("got %s, %v; want %s", message, err, text)
			}
		}
		commitAtOnce(s.Engine.Store, 1001)
		synctest.Wait() // until the event of block 1 waits to be read
		commitAtOnce(s.Engine.Store, 1003)
		want(`"height":"1"`)
		want("fallen behind, at height 2 of 1003")
		if _, message, err := conn.ReadMessage(); err == nil {
			t.Errorf("the socket is still open, and gives %s", message)
		}
	})
}

func TestASubscriberThatReadsNothingIsClosed(t *testing.T) {
	inBubble(t, func(t *testing.T, s *server) {
		conn := pipeTo(t, s)
		check(ask(conn, "subscribe", "tm.event = 'NewBlockEvents'"))
		commitAtOnce(s.Engine.Store, 1)
		time.Sleep(11 * time.Second)
		if _, message, err := conn.ReadMessage(); err == nil {
			t.Errorf("the socket is still open, and gives %s", message)
		}
	})
}
