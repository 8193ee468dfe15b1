package node_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/node"
	"github.com/coincide-bft/coincide/testnet"
)

func TestHTTPNamesTheOldestBlockKept(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 1, Configure: func(_ int, cfg *node.Config) { cfg.KeepBlocks, cfg.App = 5, nil }})
	for i := range 12 {
		h.commit(0, fmt.Sprint(i))
	}
	h.await(0, "GET /v1/blocks/1", `"oldest":8`)
	h.want(0, "GET /v1/blocks/7", "", 404, "from 8 on")
	h.want(0, "GET /v1/stream?from=7", "", 404, `"oldest":8`)
	h.want(0, "GET /v1/blocks/8", "", 200, `"height":8`)
}

func TestHTTPNeverServesADamagedBlock(t *testing.T) {
	h := startHTTPNet(t, testnet.Options{Nodes: 1})
	const victim = "the transaction to damage"
	receipt := h.commit(0, victim)
	h.commit(0, strings.Repeat("x", 1<<20)) // the store repairs its latest bytes by itself
	h.commit(0, "last")
	path := filepath.Join(h.Config(0).DataDir, "blocks", "0000000000")
	h.check(h.Stop(0))
	data, err := os.ReadFile(path)
	h.check(err)
	data[bytes.Index(data, []byte(victim))] ^= 1
	h.check(os.WriteFile(path, data, 0o600))
	h.check(h.Restart(t.Context(), 0))

	h.want(0, "GET /v1/blocks/1", "", 503, "damaged")
	h.want(0, "GET /v1/tx/"+receipt.Hash.String(), "", 503, "damaged")
	h.want(0, "GET /v1/blocks", "", 200, `"height":3`)
}
