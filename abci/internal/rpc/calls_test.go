package rpc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

func TestACallMayLeaveOutItsParams(t *testing.T) {
	w := start(t, nil)
	w.commit("a=1")
	w.want("/", `{"id":1,"method":"block"}`, http.StatusOK, `{"jsonrpc":"2.0","id":1,"result":{"block_id"`)
	w.want("/", `[{"id":"a","method":"header"},{"id":2,"method":"abci_query","params":{"data":"61"}}]`, http.StatusOK, `"value":"MQ=="`)
	conn, _ := w.dial()
	for method := range w.rpc.routes() {
		call := fmt.Sprintf(`{"id":7,"method":%q}`, method)
		w.want("/", call, http.StatusOK, `"id":7`)
		var answer rpctypes.RPCResponse
		check(conn.WriteJSON(json.RawMessage(call)))
		if err := conn.ReadJSON(&answer); err != nil || answer.ID != rpctypes.JSONRPCIntID(7) {
			t.Fatalf("%s over a WebSocket gives %v and %v", method, answer, err)
		}
	}
}

func FuzzCalls(f *testing.F) {
	for _, seed := range append(sampleCalls, "", " [{},[1,2],null]", "{}", "[", `["]"]`, `{"id":"<","method":"block","PARAMS":null}`) {
		f.Add([]byte(seed))
	}
	read := func(body []byte) (calls []rpctypes.RPCRequest, err error) { // as CometBFT's handler does
		if json.Unmarshal(body, &calls) != nil {
			calls = make([]rpctypes.RPCRequest, 1)
			err = json.Unmarshal(body, &calls[0])
		}
		return calls, err
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		outlined := outlines(body)
		sent, err := read(body)
		given, errGiven := read(withParams(body, outlined))
		if (err == nil) != (errGiven == nil) {
			t.Fatalf("what was sent gives %v, and what the handler gets %v", err, errGiven)
		}
		if err != nil || len(sent) == 0 {
			return
		}
		if len(outlined) != len(sent) || len(given) != len(sent) {
			t.Fatalf("of %d calls, %d were counted and %d passed on", len(sent), len(outlined), len(given))
		}
		for i, call := range given {
			if len(sent[i].Params) == 0 && call.ID != nil {
				sent[i].Params = json.RawMessage("{}")
			}
			if call.Method != sent[i].Method || (call.ID == nil) != (sent[i].ID == nil) ||
				!bytes.Equal(must(json.Marshal(call.Params)), must(json.Marshal(sent[i].Params))) {
				t.Errorf("%v has become %v", sent[i], call)
			}
		}
	})
}
