package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/gorilla/websocket"
)

const (
	// keyChars is the length of a key, which is the text of a transaction's head.
	keyChars = fillerAt / 3 * 4
	// batchCalls is the most that coincide-abci takes in one request.
	batchCalls = 1000
)

// kvstoreRPC is the client of both engines when they run CometBFT's kvstore.
type kvstoreRPC struct{ cometRPC }

// asPair returns a transaction as KEY=VALUE, of the same length.
func asPair(tx []byte) []byte {
	pair := base64.RawURLEncoding.AppendEncode(nil, tx)[:len(tx)]
	pair[keyChars] = '='
	return pair
}

// pairHeads returns the heads of the transactions in a block of pairs.
func pairHeads(block []byte) (heads []byte, _ error) {
	keys, _, err := cutTxs(block, keyChars+1)
	if err != nil {
		return nil, err
	}
	for key := range slices.Chunk(keys, keyChars+1) {
		if heads, err = base64.RawURLEncoding.AppendDecode(heads, key[:keyChars]); err != nil {
			return nil, err
		}
	}
	return heads, nil
}

func (c kvstoreRPC) submit(ctx context.Context, node int, txs [][]byte) error {
	pairs := make([][]byte, len(txs))
	for i, tx := range txs {
		pairs[i] = asPair(tx)
	}
	for batch := range slices.Chunk(pairs, batchCalls) {
		if err := c.cometRPC.submit(ctx, node, batch); err != nil {
			return err
		}
	}
	return nil
}

// follow reads a block once its header is announced, which both engines do after the
// application's Commit. CometBFT would serve it before it is executed.
func (c kvstoreRPC) follow(ctx context.Context, each func(servedBlock)) error {
	conn, response, err := websocket.DefaultDialer.DialContext(ctx, "ws://"+c.addresses[0]+"/websocket", nil)
	if err != nil {
		return fmt.Errorf("opening a WebSocket: %w", err)
	}
	defer response.Body.Close()
	defer conn.Close()
	const subscribe = `{"jsonrpc":"2.0","id":1,"method":"subscribe","params":["tm.event='NewBlockHeader'"]}`
	if err := conn.WriteMessage(websocket.TextMessage, []byte(subscribe)); err != nil {
		return err
	}
	for next := uint64(1); ; {
		announced, err := nextHeader(conn)
		if err != nil {
			return fmt.Errorf("waiting for header %d: %w", next, err)
		}
		for ; next <= announced; next++ {
			_, answer, err := c.call(ctx, 0, fmt.Sprint("/block?height=", next), nil)
			if err != nil {
				return err
			}
			heads, err := pairHeads(answer)
			if err != nil {
				return fmt.Errorf("block %d is %.300q: %w", next, answer, err)
			}
			each(servedBlock{height: next, heads: heads})
		}
	}
}

// nextHeader returns the height in the next message, which is 0 for the answer to subscribe.
func nextHeader(conn *websocket.Conn) (uint64, error) {
	_, message, err := conn.ReadMessage()
	if err != nil {
		return 0, err
	}
	var event struct {
		Error  json.RawMessage
		Result struct {
			Data struct {
				Value struct {
					Header struct {
						Height uint64 `json:",string"`
					}
				}
			}
		}
	}
	if err := json.Unmarshal(message, &event); err != nil || len(event.Error) > 0 {
		return 0, fmt.Errorf("the node sent %.300q", bytes.TrimSpace(message))
	}
	return event.Result.Data.Value.Header.Height, nil
}
