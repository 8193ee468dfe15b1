package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/proxy"
)

const (
	// validatorArgument makes the program the CometBFT node that its standard input describes.
	validatorArgument = "one-validator"
	// blockPollInterval is how often the client asks for a block that is not there yet.
	blockPollInterval = 10 * time.Millisecond
)

// A validatorAssignment is all that a validator's process is told.
type validatorAssignment struct {
	assignment
	Peers []string // where it listens, and reaches the others
	RPC   string
	App   string // where its application listens; if empty, an empty one is built in
}

type cometRPC struct{ httpNodes }

func (j job) startValidators(ctx context.Context, nodes *nodeProcesses, dir string, at endpoints) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	began := time.Now()
	if _, _, err := j.foundComet(dir, at.links, began); err != nil {
		return err
	}
	for i := range at.apis {
		a := validatorAssignment{assignment: assignment{j, i, dir, began}, RPC: at.apis[i]}
		for _, link := range at.links {
			a.Peers = append(a.Peers, link.dialledBy(i))
		}
		if a.Peers[i] = at.links[i].listen; j.Scenario.ABCI {
			a.App = at.apps[i]
		}
		input, err := json.Marshal(a)
		if err != nil {
			return err
		}
		command := exec.CommandContext(ctx, self, validatorArgument)
		command.Stdin = bytes.NewReader(input)
		if err := nodes.start(command); err != nil {
			return err
		}
	}
	return nil
}

// runValidator returns only with a failure: the run ends a validator by killing it.
func runValidator() error {
	var a validatorAssignment
	if err := json.NewDecoder(os.Stdin).Decode(&a); err != nil {
		return err
	}
	all, genesis, err := a.Job.foundComet(a.Dir, directLinks(a.Peers), a.Began)
	if err != nil {
		return err
	}
	v := all[a.Member]
	v.config.RPC.ListenAddress = "tcp://" + a.RPC
	app := linked(abci.NewBaseApplication())
	if a.App != "" {
		app = proxy.NewRemoteClientCreator("tcp://"+a.App, "socket", true)
	}
	if err := v.start(context.Background(), genesis, app, all[:a.Member]); err != nil {
		return err
	}
	v.node.Wait()
	return fmt.Errorf("validator %d stopped", a.Member)
}

func (c cometRPC) ready(ctx context.Context, node int) bool {
	_, answer, _ := c.call(ctx, node, "/status", nil)
	return bytes.Contains(answer, []byte(`"catching_up":false`))
}

// submit sends one batch of calls. The mempool has room for all that is in flight, so a
// refusal is a failure.
func (c cometRPC) submit(ctx context.Context, node int, txs [][]byte) error {
	body := append(make([]byte, 0, len(txs)*2*len(txs[0])), '[')
	for i, tx := range txs {
		body = fmt.Appendf(body, `{"jsonrpc":"2.0","id":%d,"method":"broadcast_tx_async","params":["`, i)
		body = append(base64.StdEncoding.AppendEncode(body, tx), `"]},`...)
	}
	body[len(body)-1] = ']'
	_, answer, err := c.call(ctx, node, "/", body)
	if err == nil && bytes.Count(answer, []byte(`"hash"`)) != len(txs) {
		err = fmt.Errorf("node %d answered %.300s", node, answer[max(bytes.Index(answer, []byte(`"error"`)), 0):])
	}
	return err
}

func (c cometRPC) follow(ctx context.Context, each func(servedBlock)) error {
	for height := uint64(1); ; {
		_, answer, err := c.call(ctx, 0, fmt.Sprint("/block?height=", height), nil)
		if err != nil {
			return err
		}
		heads, _, err := cutTxs(answer, fillerAt)
		switch {
		case err == nil:
			each(servedBlock{height: height, heads: heads})
			height++
		case !bytes.Contains(answer, []byte("must be less than or equal to the current blockchain height")):
			return fmt.Errorf("block %d is %.300q: %w", height, answer, err)
		default:
			if err := sleep(ctx, blockPollInterval); err != nil {
				return err
			}
		}
	}
}
