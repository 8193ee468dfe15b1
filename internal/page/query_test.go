//go:build browser

package page_test

import (
	"context"
	"strconv"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/kv"
	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

// quotingStore commits anything, and quotes what it cannot use.
type quotingStore struct{ *kv.Store }

func (quotingStore) CheckTx(context.Context, []byte) error { return nil }

func (s quotingStore) Results(ctx context.Context) ([]chain.Result, error) {
	results, err := s.Store.Results(ctx)
	for i := range results {
		if results[i].Code != 0 {
			results[i].Data = []byte(markup + "\u202e")
		}
	}
	return results, err
}

func TestResultsAndQueries(t *testing.T) {
	cluster, err := testnet.Start(t.Context(), testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) {
		cfg.HTTP, cfg.HTTPToken, cfg.App = "127.0.0.1:0", "secret", quotingStore{new(kv.Store)}
	}})
	if err != nil {
		t.Fatal(err)
	}
	b := openTab(t, cluster.Node(0).URL())
	t.Cleanup(func() { b.check(cluster.Close()) })
	ask := func(path, answer string) {
		t.Helper()
		b.await("document.querySelector('#path').value = "+strconv.Quote(path), path)
		b.do(chromedp.SendKeys("#path", "\r"))
		b.shows("#answers li", answer)
	}
	const oddKey = "a/../b//100%?é#"
	for _, tx := range []string{oddKey + "=" + markup, "bytes=\xff\x00", "empty=", "long=" + string(make([]byte, 100_000))} {
		_, err := cluster.Node(0).SubmitAndWait(t.Context(), []byte(tx))
		b.check(err)
	}
	ask(oddKey, markup)
	ask("bytes", "hex ff00")
	ask("empty", "empty after block 4")
	ask("colour", "no such value after block 4")
	ask("..", "a browser cannot")

	b.do(chromedp.Click("#fresh"))
	ask("colour", "enter this node's token")
	b.do(chromedp.SendKeys("#token", "secret"), chromedp.SendKeys("#tx", "colour=blue\r"))
	b.shows("#receipts .good samp", "ok")
	ask("colour", "after block 6\nblue")
	b.do(chromedp.SendKeys("#tx", "nonsense\r"))
	b.shows("#receipts .bad samp", "failed with code 1: "+markup+`\u{202e}`)
	ask("long", `\u{0}…`)
	b.has(0, ".planted")
	b.looksRight("results")
}
