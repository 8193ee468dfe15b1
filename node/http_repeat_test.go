package node_test

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestASecondSubmissionIsARepeat(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 1})
	var first node.Receipt
	h.check(json.Unmarshal(h.want(0, "POST /v1/tx?wait=commit", "x", 200, `"repeat":false`), &first))
	again, err := h.Node(0).SubmitAndWait(t.Context(), []byte("x"))
	if h.check(err); again != first {
		t.Errorf("first %+v, then %+v", first, again)
	}
	h.want(0, "POST /v1/tx?wait=commit", "x", 200, `"repeat":true`)
	h.want(0, "POST /v1/tx", "x", 202, `"repeat":true`)
	h.want(0, "GET /v1/tx/"+first.Hash.String(), "", 200, `"repeat":false`)

	var many struct {
		client.Submitted
		Receipts []client.Receipt
	}
	h.check(json.Unmarshal(h.want(0, "POST /v1/txs?wait=commit", `{"txs": ["eQ==", "eA==", "eQ=="]}`, 200, ""), &many))
	if r := many.Receipts; r[0].Repeat || !r[1].Repeat || !r[2].Repeat || !slices.Equal(many.Repeats, []int{1, 2}) {
		t.Errorf("y, x and y give %+v", many)
	}
}

func TestATransactionThatWaitsIsPending(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 2})
	h.check(h.Node(1).Close())
	id := chain.TxID([]byte("x"))
	unknown := string(h.want(0, "GET /v1/tx/"+id.String(), "", 404, "not found"))
	h.want(0, "POST /v1/tx", "x", 202, `"repeat":false`)
	h.want(0, "POST /v1/txs", `{"txs": ["eQ==", "eA=="]}`, 202, `"repeats":[1]`)
	waiting := string(h.want(0, "GET /v1/tx/"+id.String(), "", 404, `"pending":true`))
	if strings.Contains(unknown, "pending") || strings.Count(unknown+waiting, id.String()) != 2 {
		t.Errorf("unknown: %s waiting: %s", unknown, waiting)
	}
	if _, err := h.Node(0).Locate(id); !errors.Is(err, node.ErrPending) || !errors.Is(err, node.ErrNotFound) {
		t.Error(err)
	}
}
