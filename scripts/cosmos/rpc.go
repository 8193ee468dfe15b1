//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

// get calls a route of CometBFT's RPC.
func get[T any](ctx context.Context, m *member, route string) (result T, err error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+m.address(rpcPort)+"/"+route, nil)
	if err != nil {
		return result, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	var answer struct {
		Result T
		Error  *struct{ Message, Data string }
	}
	if err = json.NewDecoder(response.Body).Decode(&answer); err == nil && answer.Error != nil {
		err = fmt.Errorf("%s answers %.40s with: %s %s", m.name, route, answer.Error.Message, answer.Error.Data)
	}
	return answer.Result, err
}

type syncInfo struct {
	Earliest int64 `json:"earliest_block_height,string"`
	Latest   int64 `json:"latest_block_height,string"`
}

func (m *member) heights(ctx context.Context) (syncInfo, error) {
	status, err := get[struct {
		Info syncInfo `json:"sync_info"`
	}](ctx, m, "status")
	return status.Info, err
}

func (m *member) reach(ctx context.Context, height int64) error {
	return wait.Retry(ctx, patience, func(ctx context.Context) error {
		h, err := m.heights(ctx)
		if err == nil && h.Latest < height {
			err = fmt.Errorf("%s is at height %d, and should reach %d", m.name, h.Latest, height)
		}
		return err
	})
}

func (n *network) reach(ctx context.Context, height int64) error {
	for _, m := range n.members {
		if err := m.reach(ctx, height); err != nil {
			return err
		}
	}
	return nil
}

// appHash returns what the member's own application answered for a block.
func (m *member) appHash(ctx context.Context, height int64) ([]byte, error) {
	results, err := get[struct {
		AppHash []byte `json:"app_hash"`
	}](ctx, m, fmt.Sprint("block_results?height=", height))
	return results.AppHash, err
}

// A message is in protobuf.
type message []byte

// field returns the last value of a field: its bytes if it has a length, and otherwise its number.
func (p message) field(want protowire.Number) (inner message, number uint64) {
	for len(p) > 0 {
		got, kind, size := protowire.ConsumeField(p)
		if size < 0 {
			return nil, 0
		}
		if value := p[protowire.SizeTag(got):size]; got == want && kind == protowire.BytesType {
			inner, _ = protowire.ConsumeBytes(value)
		} else if got == want && kind == protowire.VarintType {
			number, _ = protowire.ConsumeVarint(value)
		}
		p = p[size:]
	}
	return inner, number
}

func (p message) inner(n protowire.Number) message { inner, _ := p.field(n); return inner }
func (p message) number(n protowire.Number) uint64 { _, number := p.field(n); return number }

// query calls one of the SDK's query services, with a request whose first fields are texts. It
// returns the answer's first field. A chain need not have commands for these.
func (m *member) query(ctx context.Context, method string, texts ...string) (message, error) {
	var request []byte
	for i, text := range texts {
		request = protowire.AppendString(protowire.AppendTag(request, protowire.Number(i+1), protowire.BytesType), text)
	}
	answer, err := get[struct {
		Response struct {
			Code  uint32
			Log   string
			Value []byte
		}
	}](ctx, m, fmt.Sprintf("abci_query?path=%s&data=0x%x", url.QueryEscape(strconv.Quote(method)), request))
	if err == nil && answer.Response.Code != 0 {
		err = fmt.Errorf("%s answers %s with: %s", m.name, method, answer.Response.Log)
	}
	return message(answer.Response.Value).inner(1), err
}

func (m *member) account(ctx context.Context, address string) (number, sequence uint64, err error) {
	const numberField, sequenceField = 3, 4
	info, err := m.query(ctx, "/cosmos.auth.v1beta1.Query/AccountInfo", address)
	return info.number(numberField), info.number(sequenceField), err
}
