package httpapi

import (
	"encoding/json"
	"math"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

const threeTxs = `{"txs":["eA==","eQ==","eg=="]}`

func TestResultsThatDoNotFitKeepTheirCodes(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.resultsBytes = 7 })
	b.node.result = &chain.Result{Code: 5, Data: []byte("abc")}
	var answer committed
	_, body := b.send("POST /v1/txs?wait=commit", threeTxs).answer()
	if err := json.Unmarshal([]byte(body), &answer); err != nil || !slices.Equal(answer.Abridged, []int{2}) {
		t.Fatalf("%s: %v", body, err)
	}
	for i, data := range []string{"abc", "abc", ""} {
		if r := answer.Receipts[i].Result; r.Code != 5 || r.Data == nil || string(r.Data) != data {
			t.Errorf("result %d is %+v", i, r)
		}
	}
}

func TestResultsCountAsAnswers(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.repliesBytes = largeBytes })
	b.node.result = &chain.Result{Data: make([]byte, chain.MaxResultBytes)}
	reader := b.send("GET /v1/blocks/3", "").skipTo("HTTP/1.1 200")
	b.send("POST /v1/tx?wait=commit", "x").want(503, `answers being sent; try again shortly; repeat the request to go on waiting","accepted":true`)
	b.send("POST /v1/txs?wait=commit", threeTxs).want(503, `"accepted":true`)
	_ = reader.Close()
	b.awaitStatus("POST /v1/txs?wait=commit", threeTxs, 200)
	b.send("POST /v1/tx?wait=commit", "x").want(200, `"result":{"code":0,"data":"AAAA`)
	b.eventually("all is given back", func() bool { return b.replies.free.TryAcquire(largeBytes) })
}

func TestTheLargestListFitsTheBudget(t *testing.T) {
	last := maxTxsPerRequest - 1
	receipt := client.Receipt{Height: math.MaxInt64, Index: math.MaxInt32, Result: &chain.Result{Code: math.MaxUint32, Data: []byte{1}}}
	list := func(count int) int {
		indexes := slices.Repeat([]int{last}, count)
		text, _ := json.Marshal(committed{client.Submitted{Hashes: make([]chain.Hash, count), Repeats: indexes}, slices.Repeat([]client.Receipt{receipt}, count), indexes})
		return len(text)
	}
	if size := list(2) - list(1); size > replyBytesPerTx {
		t.Errorf("a transaction takes %d bytes of an answer", size)
	}
	if l := defaultLimits(chain.Limits{}, 1); int64(maxTxsPerRequest*replyBytesPerTx+l.resultsBytes*4/3) > l.repliesBytes {
		t.Error("the largest answer could never be sent")
	}
}
