//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/examples/kvstore/kv"
	"github.com/coincide-bft/coincide/node"
)

// The runner reaches a process through a Unix socket in its home, which no network
// fault touches: clients go on using both sides of a partition.
const socketName = "control.sock"

// A route is a question that a process answers.
type route[Question, Answer any] string

type none struct{}

const (
	getStatus   route[none, node.Status]      = "/status"
	getMembers  route[none, node.Membership]  = "/members"
	getEvidence route[none, []chain.Evidence] = "/evidence"
	getBlocks   route[uint64, []*chain.Block] = "/blocks" // a page from a height on; empty past the tip
	submitOp    route[kv.Op, none]            = "/submit" // returns once it is accepted
	awaitOp     route[kv.Op, string]          = "/await"  // returns its answer
	approveEdit route[approval, none]         = "/approve"
	awaitSwitch route[uint64, none]           = "/switch" // returns at the first block from a height on that ends an epoch
)

// An approval names the epoch to be changed, so that it can be tried again at any time.
type approval struct {
	Epoch uint64
	Edit  chain.Edit
}

func (r route[Question, Answer]) handle(mux *http.ServeMux, f func(context.Context, Question) (Answer, error)) {
	mux.HandleFunc(string(r), func(w http.ResponseWriter, request *http.Request) {
		var question Question
		var answer Answer
		body, err := io.ReadAll(request.Body) // to its end, or the server misses a caller that leaves
		if err == nil {
			err = json.Unmarshal(body, &question)
		}
		if err == nil {
			answer, err = f(request.Context(), question)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		_ = json.NewEncoder(w).Encode(answer) // the caller may have given up
	})
}

func (r route[Question, Answer]) ask(ctx context.Context, p *process, question Question) (answer Answer, err error) {
	body, err := json.Marshal(question)
	if err != nil {
		return answer, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+p.name+string(r), bytes.NewReader(body))
	if err != nil {
		return answer, err
	}
	response, err := p.client.Do(request)
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(response.Body); err != nil {
		return answer, err
	}
	if response.StatusCode != http.StatusOK {
		return answer, fmt.Errorf("%s%s: %s", p.name, r, bytes.TrimSpace(body))
	}
	err = json.Unmarshal(body, &answer)
	return answer, err
}
