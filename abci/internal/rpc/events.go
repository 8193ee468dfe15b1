package rpc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	core "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/abci/internal/index"
	"github.com/coincide-bft/coincide/chain"
)

const (
	maxSubscriptions = 16   // of one socket
	maxLag           = 1000 // blocks by which it may fall behind
)

var kinds = []string{types.EventNewBlock, types.EventNewBlockHeader, types.EventNewBlockEvents, types.EventTx, types.EventValidatorSetUpdates}

var errNoSocket = errors.New("subscriptions need a WebSocket; connect to /websocket")

type subscription struct {
	text  string
	query *query.Query
	call  rpctypes.RPCRequest // for its id
	after int64

	// These spare matching most events, if the query names them.
	kind string
	tx   chain.Hash
}

func (s *server) subscribe(c *rpctypes.Context, text string) (*core.ResultSubscribe, error) {
	_, q := requestOf(c)
	if q.socket == nil {
		return nil, errNoSocket
	}
	parsed, err := index.ParseQuery(text)
	if err != nil {
		return nil, err
	}
	if id, isText := c.JSONReq.ID.(rpctypes.JSONRPCStringID); isText && len(id) > index.MaxQueryBytes {
		return nil, fmt.Errorf("the id has %d bytes, and the limit for a subscription is %d", len(id), index.MaxQueryBytes)
	}
	sub := &subscription{text: text, query: parsed, call: rpctypes.RPCRequest{ID: c.JSONReq.ID}}
	for _, condition := range parsed.Syntax() {
		switch value := condition.Arg.Value(); {
		case condition.Op != syntax.TEq:
		case condition.Tag == types.TxHashKey:
			sub.tx, _ = chain.ParseHash(value) // what is no hash matches nothing
		case condition.Tag == types.EventTypeKey && !slices.Contains(kinds, value):
			return nil, fmt.Errorf("there is no event %q in Coincide, only %s", value, strings.Join(kinds, ", "))
		case condition.Tag == types.EventTypeKey:
			sub.kind = value
		}
	}
	k := q.socket
	k.mu.Lock()
	defer k.mu.Unlock()
	switch {
	case slices.ContainsFunc(k.subscriptions, func(other *subscription) bool { return other.query.String() == parsed.String() }):
		return nil, pubsub.ErrAlreadySubscribed
	case len(k.subscriptions) >= maxSubscriptions:
		return nil, fmt.Errorf("the connection is at its limit of %d subscriptions", maxSubscriptions)
	}
	_, sub.after = s.blocks.Held()
	k.subscriptions = append(k.subscriptions, sub)
	return &core.ResultSubscribe{}, nil
}

func (s *server) unsubscribe(c *rpctypes.Context, text string) (*core.ResultUnsubscribe, error) {
	parsed, err := index.ParseQuery(text)
	if err != nil {
		return nil, err
	}
	return drop(c, func(sub *subscription) bool { return sub.query.String() == parsed.String() })
}

func (s *server) unsubscribeAll(c *rpctypes.Context) (*core.ResultUnsubscribe, error) {
	return drop(c, func(*subscription) bool { return true })
}

func drop(c *rpctypes.Context, which func(*subscription) bool) (*core.ResultUnsubscribe, error) {
	_, q := requestOf(c)
	k := q.socket
	if k == nil {
		return nil, errNoSocket
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if !slices.ContainsFunc(k.subscriptions, which) {
		return nil, pubsub.ErrSubscriptionNotFound
	}
	k.subscriptions = slices.DeleteFunc(k.subscriptions, which)
	return &core.ResultUnsubscribe{}, nil
}

// subscribers returns the subscriptions that pass a test.
func (k *socket) subscribers(test func(*subscription) bool) (subs []*subscription) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, sub := range k.subscriptions {
		if test(sub) {
			subs = append(subs, sub)
		}
	}
	return subs
}

// publish sends a socket the events after a height. It reads them from the store at the client's
// pace, and ends the socket rather than leave one out.
func (s *server) publish(ctx context.Context, k *socket, height int64) {
	defer k.end()
	for ctx.Err() == nil && s.Engine.Store.Await(ctx, height+1) == nil {
		first, last := s.blocks.Held()
		if height == 0 { // a chain may begin, or be restored, at any height
			if height = first - 1; first > last {
				continue
			}
		}
		height++
		subs := k.subscribers(func(sub *subscription) bool { return sub.after < height })
		var err error
		if len(subs) > 0 && (height < first || last-height > maxLag) {
			err = fmt.Errorf("the client has fallen behind, at height %d of %d", height, last)
		} else if len(subs) > 0 {
			err = s.publishBlock(ctx, k, height)
		}
		if err != nil {
			for _, sub := range subs {
				_ = k.respond(rpctypes.RPCServerError(sub.call.ID, fmt.Errorf("subscription was canceled (reason: %w)", err))) // it ends anyway
			}
			return
		}
	}
}

func (k *socket) respond(r rpctypes.RPCResponse) error {
	message, err := json.Marshal(r)
	if err != nil {
		return err
	}
	return k.send(message)
}

// An event's tags and data are made only if they are wanted.
type event struct {
	kind string
	tx   chain.Hash
	tags func() index.Tags
	data func() (data types.TMEventData, size int, err error)
}

// publishBlock has CometBFT's order of events.
func (s *server) publishBlock(ctx context.Context, k *socket, height int64) error {
	b, err := s.blocks.Get(height)
	if err != nil {
		return err
	}
	for _, e := range s.blockEvents(b) {
		if err := k.emit(ctx, height, e); err != nil {
			return err
		}
	}
	for place, result := range b.Results.TxResults {
		err := k.emit(ctx, height, event{types.EventTx, b.Hashes[place], func() index.Tags { return b.TxTags(place, false) }, func() (types.TMEventData, int, error) {
			r := abci.TxResult{Height: height, Index: uint32(place), Tx: b.Txs[place], Result: *result}
			return types.EventDataTx{TxResult: r}, r.Size(), nil
		}})
		if err != nil {
			return err
		}
	}
	var updates []*types.Validator
	for _, u := range b.Results.ValidatorUpdates {
		if v, err := types.PB2TM.ValidatorUpdates([]abci.ValidatorUpdate{u}); err == nil { // the engine passes over the others too
			updates = append(updates, v...)
		}
	}
	if len(updates) == 0 {
		return nil
	}
	return k.emit(ctx, height, plainEvent(types.EventValidatorSetUpdates, nil, func() (types.TMEventData, int, error) {
		return types.EventDataValidatorSetUpdates{ValidatorUpdates: updates}, 0, nil
	}))
}

func plainEvent(kind string, events []abci.Event, data func() (types.TMEventData, int, error)) event {
	return event{kind: kind, tags: func() index.Tags { return index.TagsOf(kind, events, false) }, data: data}
}

func (s *server) blockEvents(b *index.Block) []event {
	return []event{
		plainEvent(types.EventNewBlock, b.Results.Events, func() (types.TMEventData, int, error) {
			r, err := s.cometBlock(b.Block)
			if err != nil {
				return nil, 0, err
			}
			return types.EventDataNewBlock{Block: r.Block, BlockID: r.BlockID, ResultFinalizeBlock: *b.Results}, b.Size() + b.Results.Size(), nil
		}),
		plainEvent(types.EventNewBlockHeader, nil, func() (types.TMEventData, int, error) {
			r, err := s.cometBlock(b.Block)
			if err != nil {
				return nil, 0, err
			}
			return types.EventDataNewBlockHeader{Header: r.Block.Header}, headerSize, nil
		}),
		plainEvent(types.EventNewBlockEvents, b.Results.Events, func() (types.TMEventData, int, error) {
			size := (&abci.ResponseFinalizeBlock{Events: b.Results.Events}).Size()
			return types.EventDataNewBlockEvents{Height: b.Height, Events: b.Results.Events, NumTxs: int64(len(b.Txs))}, size, nil
		}),
	}
}

func (k *socket) emit(ctx context.Context, height int64, e event) error {
	subs := k.subscribers(func(sub *subscription) bool {
		return sub.after < height && (sub.kind == "" || sub.kind == e.kind) && (sub.tx.IsZero() || sub.tx == e.tx)
	})
	if len(subs) == 0 {
		return nil
	}
	tags := e.tags()
	for _, sub := range subs {
		if index.Matches(sub.query, tags) {
			if err := k.deliver(ctx, sub, e, tags); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func (k *socket) deliver(ctx context.Context, sub *subscription, e event, tags index.Tags) error {
	data, size, err := e.data()
	if err != nil {
		return err
	}
	q := &request{HTTPGuard: k.guard}
	defer q.end()
	if err := q.hold(ctx, size); err != nil {
		return err
	}
	return k.respond(rpctypes.NewRPCSuccessResponse(sub.call.ID, &core.ResultEvent{Query: sub.text, Data: data, Events: tags}))
}
