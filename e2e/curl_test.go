package e2e

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/node"
)

// curlStream reads count events with curl, while more is done, and returns the last id.
func (p *process) curlStream(count int, meanwhile func(), flags ...string) (blocks []*chain.Block, id string) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	cmd := p.command(ctx, "curl", append(flags, "-fsSN", p.url()+"/v1/stream?from=1")...)
	events, err := cmd.StdoutPipe()
	check(p.t, err)
	check(p.t, cmd.Start())
	defer func() { cancel(); _ = cmd.Wait() }()
	meanwhile()
	for lines := bufio.NewScanner(events); len(blocks) < count && lines.Scan(); {
		switch field, value, _ := strings.Cut(lines.Text(), ": "); field {
		case "id":
			id = value
		case "data":
			b, err := chain.ParseBlock([]byte(value))
			check(p.t, err)
			blocks = append(blocks, b)
		}
	}
	return blocks, id
}

func TestWithCurlAlone(t *testing.T) {
	t.Parallel()
	d, nodes := newNetwork(t, 4)
	startAll(nodes...)
	commit := func(tx string) (r node.Receipt) {
		check(t, json.Unmarshal([]byte(d.run("curl", "-fsS", "--data-binary", tx, nodes[0].url()+"/v1/tx?wait=commit")), &r))
		return r
	}
	const tx = "pay 5"
	if out := d.run("curl", "-sS", "-w", "%{http_code}", "--data-binary", tx, nodes[0].url()+"/v1/tx"); !strings.HasSuffix(out, "202") {
		t.Errorf("submitting gives %s", out)
	}
	receipt := commit(tx)
	d.run("curl", "-fsS", "-o", "block.json", fmt.Sprint(nodes[0].url(), "/v1/blocks/", receipt.Height))
	d.run("curl", "-fsS", "-o", "proof.json", fmt.Sprint(nodes[0].url(), "/v1/tx/", receipt.Hash))
	d.run("curl", "-fsS", "-o", "evidence.json", nodes[0].url()+"/v1/evidence")
	if out := d.coincide("verify --genesis genesis.json block.json proof.json evidence.json"); !strings.Contains(out, chain.TxID([]byte(tx)).String()) {
		t.Errorf("verify says %s", out)
	}
	for i := range tx {
		changed := []byte(tx)
		changed[i] ^= 1
		encode := base64.StdEncoding.EncodeToString
		d.write("changed.json", strings.Replace(d.read("block.json"), `"`+encode([]byte(tx)), `"`+encode(changed), 1))
		d.fails("verify --genesis genesis.json changed.json", "changed.json")
	}

	// The stream breaks off, blocks are made meanwhile, and it resumes at another node.
	first, id := nodes[1].curlStream(2, func() { commit("two") })
	commit("three")
	rest, _ := nodes[2].curlStream(2, func() { commit("four") }, "-H", "Last-Event-ID: "+id)
	blocks := slices.Concat(first, rest)
	if len(blocks) != 4 {
		t.Fatalf("the streams gave %d blocks, not 4", len(blocks))
	}
	for i, b := range blocks {
		if b.Height != uint64(i+1) || i > 0 && b.Parent != blocks[i-1].Hash() {
			t.Errorf("event %d is block %d, with the parent %v", i+1, b.Height, b.Parent)
		}
	}
}
