package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/testnet"
)

// The sizes of the buffer for a block's JSON.
const usualEventBytes, maxEventBytes = 8 << 20, 256 << 20

type coincideAPI struct{ httpNodes }

func (j job) startCoincideProcesses(ctx context.Context, nodes *nodeProcesses, dir string, at endpoints) error {
	genesis, err := testnet.Init(dir, len(at.links), testnet.DefaultBasePort, j.genesis())
	if err != nil {
		return err
	}
	return j.startMembers(ctx, nodes, dir, genesis, at, func(i int) []string { return []string{"--http", at.apis[i]} })
}

// startMembers runs the live nodes of the homes in dir, each with some flags of its own.
func (j job) startMembers(ctx context.Context, nodes *nodeProcesses, dir string, genesis *chain.Genesis, at endpoints, flags func(node int) []string) error {
	nowhere, err := deadEnd()
	if err != nil {
		return err
	}
	for i := range at.apis {
		others, err := at.links.peersOf(i, genesis)
		if err != nil {
			return err
		}
		args := []string{"run", "--home", filepath.Join(dir, testnet.Name(i)), "--listen", multiaddr(at.links[i].listen), "--log-level", "warn"}
		for _, peer := range others {
			args = append(args, "--peers", peer)
		}
		if j.Scenario.delayed() { // or peers would find a way round the relays
			args = append(args, "--announce", multiaddr(nowhere))
		}
		if err := nodes.start(exec.CommandContext(ctx, j.Binary, append(args, flags(i)...)...)); err != nil {
			return err
		}
	}
	return nil
}

func (c coincideAPI) ready(ctx context.Context, node int) bool {
	status, _, _ := c.call(ctx, node, "/readyz", nil)
	return status == http.StatusOK
}

// submit returns once the transactions are on the node's disk.
func (c coincideAPI) submit(ctx context.Context, node int, txs [][]byte) error {
	body := append(make([]byte, 0, len(txs)*2*len(txs[0])), `{"txs":[`...)
	for _, tx := range txs {
		body = append(base64.StdEncoding.AppendEncode(append(body, '"'), tx), `",`...)
	}
	body = append(body[:len(body)-1], "]}"...)
	for {
		status, answer, err := c.call(ctx, node, "/v1/txs", body)
		switch {
		case err != nil || status == http.StatusAccepted:
			return err
		case status != http.StatusTooManyRequests:
			return fmt.Errorf("node %d answered %d: %.300s", node, status, answer)
		}
		if err := sleep(ctx, fullMempoolPause); err != nil {
			return err
		}
	}
}

func (c coincideAPI) follow(ctx context.Context, each func(servedBlock)) error {
	response, err := c.open(ctx, 0, "/v1/stream?from=1", nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	lines.Buffer(make([]byte, usualEventBytes), maxEventBytes)
	lines.Split(splitLinesOnce())
	for lines.Scan() {
		data, found := bytes.CutPrefix(lines.Bytes(), []byte("data: "))
		if !found {
			continue
		}
		b, err := parseCoincideBlock(data)
		if err != nil {
			return fmt.Errorf("the stream sent %.300q: %w", data, err)
		}
		each(b)
	}
	return fmt.Errorf("the stream of blocks ended, with status %d: %w", response.StatusCode, cmp.Or(lines.Err(), io.EOF))
}

// splitLinesOnce does not search a long line from its start after each read, as
// bufio.ScanLines does.
func splitLinesOnce() bufio.SplitFunc {
	searched := 0
	return func(data []byte, _ bool) (int, []byte, error) {
		end := bytes.IndexByte(data[searched:], '\n')
		if end < 0 {
			searched = len(data)
			return 0, nil, nil
		}
		end, searched = end+searched, 0
		return end + 1, data[:end], nil
	}
}

func parseCoincideBlock(data []byte) (servedBlock, error) {
	heads, rest, err := cutTxs(data, fillerAt)
	if err != nil {
		return servedBlock{}, err
	}
	var fields struct {
		chain.Header
		Certificate chain.Certificate `json:"certificate"`
	}
	if err := json.Unmarshal(rest, &fields); err != nil {
		return servedBlock{}, err
	}
	b := chain.Block{Header: fields.Header, Certificate: fields.Certificate}
	return servedBlock{b.Height, b.Outcome() == chain.Fast, heads}, nil
}
