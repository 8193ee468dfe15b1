package rpc

import (
	"bytes"
	"encoding/json"
	"slices"

	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

// An outline is what is read of a call before CometBFT's handler gets it. It takes one byte.
type outline struct{ Params present }

// present says that a key is there, whatever its value.
type present bool

func (p *present) UnmarshalJSON([]byte) error {
	*p = true
	return nil
}

// decodeCalls reads a batch, or a single call as a batch of one.
func decodeCalls[T outline | rpctypes.RPCRequest](body []byte) (calls []T, err error) {
	if bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		err = json.Unmarshal(body, &calls)
		return calls, err
	}
	calls = make([]T, 1)
	return calls, json.Unmarshal(body, &calls[0])
}

// outlines counts a malformed call too. It is left to CometBFT's handler to refuse those.
func outlines(body []byte) []outline {
	calls, _ := decodeCalls[outline](body)
	return calls
}

// withParams gives empty params to the calls that have none. JSON-RPC lets a call leave them
// out, but CometBFT's handler then panics if the route takes any.
func withParams(body []byte, outlined []outline) []byte {
	if !slices.Contains(outlined, outline{Params: false}) {
		return body
	}
	calls, err := decodeCalls[rpctypes.RPCRequest](body)
	if err != nil {
		return body
	}
	for i := range calls {
		if len(calls[i].Params) == 0 {
			calls[i].Params = json.RawMessage("{}")
		}
	}
	var mended bytes.Buffer // the handler answers a batch of one as it does a single call
	encoder := json.NewEncoder(&mended)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(calls) // they have just been decoded
	return mended.Bytes()
}
