package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/coincide-bft/coincide/chain"
)

// Located is a final transaction's receipt, with a proof for [chain.Client.VerifyTx]. The proof
// does not cover the result, which is nil until the node has applied the block.
type Located struct {
	Receipt
	Proof *chain.TxProof `json:"proof"`
}

// Accusations is the evidence that a node holds of members who signed two values in one step.
type Accusations struct {
	Evidence []chain.Evidence `json:"evidence"`
	// Names has the name of the member whom each piece convicts.
	Names []string `json:"names"`
}

// Locate finds a final transaction by its [chain.TxID]. Otherwise it returns [ErrNotFound], which
// may also be [ErrPending] or [ErrPruned].
func (c *Client) Locate(ctx context.Context, id chain.Hash) (Located, error) {
	found, err := fetch[Located](ctx, c, c.reading("/v1/tx/"+id.String(), ""))
	if err == nil && (found.Hash != id || found.Proof == nil) {
		return Located{}, c.notANode()
	}
	return found, err
}

// Block returns the final block at a height, counted from 1. Otherwise it returns [ErrNotFound],
// which may also be [ErrPruned].
func (c *Client) Block(ctx context.Context, height uint64) (*chain.Block, error) {
	b, err := fetch[*chain.Block](ctx, c, c.reading(fmt.Sprint("/v1/blocks/", height), ""))
	if err == nil && (b == nil || b.Height != height) {
		err = c.notANode()
	}
	if err != nil {
		return nil, err
	}
	return b, nil
}

// Status returns how the node stands now.
func (c *Client) Status(ctx context.Context) (Status, error) {
	s, err := fetch[Status](ctx, c, c.reading("/v1/status", ""))
	if err == nil && s.ChainID.IsZero() && s.State == "" {
		err = c.notANode()
	}
	return s, err
}

// Genesis returns the node's genesis. Proofs are worth something only against one from a
// source that you trust.
func (c *Client) Genesis(ctx context.Context) (*chain.Genesis, error) {
	text, err := c.Get(ctx, "/v1/genesis")
	if err != nil {
		return nil, err
	}
	return chain.ParseGenesis(text)
}

// Rules returns those in force.
func (c *Client) Rules(ctx context.Context) (chain.Rules, error) {
	rules, err := fetch[chain.Rules](ctx, c, c.reading("/v1/rules", ""))
	if !errors.Is(err, ErrNotFound) {
		return rules, err
	}
	g, err := c.Genesis(ctx) // a node of the first release has only the genesis's rules
	if err != nil {
		return chain.Rules{}, err
	}
	return g.RulesOf(&g.Set), nil
}

// Evidence returns all that the node holds.
func (c *Client) Evidence(ctx context.Context) (Accusations, error) {
	return fetch[Accusations](ctx, c, c.reading("/v1/evidence", ""))
}

// Get returns the JSON of any route as the node wrote it, such as /v1/blocks/latest or
// /v1/blocks?limit=5.
func (c *Client) Get(ctx context.Context, route string) (json.RawMessage, error) {
	path, query, _ := strings.Cut(route, "?")
	return fetch[json.RawMessage](ctx, c, c.reading(path, query))
}
