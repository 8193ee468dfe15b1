package index

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/chain"
)

// MaxMatches bounds the memory of a search.
const MaxMatches = 1_000_000

// A plan is a query, as the index answers it.
type plan struct {
	terms    []term
	from, to int64
	hashes   []chain.Hash
	rest     syntax.Query // what the terms only narrow down, and is checked in the block
}

func planOf(q *query.Query) (*plan, error) {
	p := &plan{to: noLimit}
	for _, c := range q.Syntax() {
		equalsText := c.Op == syntax.TEq && c.Arg.Type == syntax.TString
		switch {
		case c.Tag == types.TxHashKey && equalsText:
			hash, err := chain.ParseHash(c.Arg.Value())
			if err != nil {
				return nil, fmt.Errorf("tx.hash: %w", err)
			}
			p.hashes, p.terms = append(p.hashes, hash), append(p.terms, hashTerm(termTx, hash[:]))
		case c.Tag == types.TxHeightKey && p.bound(c):
		case c.Tag == types.TxHashKey || c.Tag == types.TxHeightKey || c.Tag == types.EventTypeKey:
			p.rest = append(p.rest, c)
		case equalsText:
			p.terms = append(p.terms, eventTerm([]byte(c.Tag+"\x00"+c.Arg.Value())))
		default:
			if p.terms = append(p.terms, eventTerm([]byte(c.Tag))); c.Op != syntax.TExists {
				p.rest = append(p.rest, c)
			}
		}
	}
	if len(p.terms) == 0 {
		p.terms = []term{anyTx}
	}
	return p, nil
}

// bound takes in a condition on the height, if that compares it with a whole number.
func (p *plan) bound(c syntax.Condition) bool {
	if c.Arg == nil || c.Arg.Type != syntax.TNumber {
		return false
	}
	n, accuracy := c.Arg.Number().Int64()
	if accuracy != big.Exact || !c.Arg.Number().IsInt() || n >= noLimit {
		return false
	}
	switch c.Op {
	case syntax.TEq:
		p.from, p.to = max(p.from, n), min(p.to, n)
	case syntax.TLt:
		p.to = min(p.to, n-1)
	case syntax.TLeq:
		p.to = min(p.to, n)
	case syntax.TGt:
		p.from = max(p.from, n+1)
	default:
		p.from = max(p.from, n)
	}
	return true
}

// Search returns the executions that match a query from [ParseQuery], oldest first. Of a
// transaction that is named by its hash, only the one that [Index.Tx] gives can match.
func (x *Index) Search(ctx context.Context, q *query.Query) (found []Position, err error) {
	if !x.txs {
		return nil, ErrOff
	}
	p, err := planOf(q)
	if err != nil {
		return nil, err
	}
	var only Position
	if len(p.hashes) > 0 {
		if only, err = x.Tx(ctx, p.hashes[0]); err != nil {
			return nil, err
		}
		p.from, p.to = max(p.from, only.Height), min(p.to, only.Height)
	}
	err = x.scan(ctx, p.terms, p.from, p.to, func(height int64, places []int) error {
		places, err := x.matching(ctx, p.rest, height, places)
		for _, place := range places {
			if at := (Position{height, place}); len(p.hashes) == 0 || at == only {
				found = append(found, at)
			}
		}
		if len(found) > MaxMatches {
			return fmt.Errorf("more than %d transactions match; narrow the search, as with tx.height", MaxMatches)
		}
		return err
	})
	return found, err
}

func (x *Index) matching(ctx context.Context, conditions syntax.Query, height int64, places []int) ([]int, error) {
	if len(conditions) == 0 || len(places) == 0 {
		return places, nil
	}
	q, err := query.Compile(conditions)
	if err != nil {
		return nil, err
	}
	b, err := x.blockWith(height, places)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(places, func(place int) bool { return ctx.Err() != nil || !Matches(q, b.TxTags(place, true)) }), ctx.Err()
}

// MaxQueryBytes is CometBFT's limit.
const MaxQueryBytes = 512

// ParseQuery reads a query in CometBFT's language.
func ParseQuery(text string) (*query.Query, error) {
	if len(text) > MaxQueryBytes {
		return nil, fmt.Errorf("the query has %d bytes, and the limit is %d", len(text), MaxQueryBytes)
	}
	q, err := query.New(text)
	if err == nil && slices.ContainsFunc(q.Syntax(), func(c syntax.Condition) bool {
		return c.Arg != nil && c.Arg.Type == syntax.TNumber && c.Arg.Number() == nil // matching would panic
	}) {
		err = errors.New("a number is malformed")
	}
	if err != nil {
		return nil, fmt.Errorf("failed to parse query %q: %w; want one such as tx.height > 5 AND transfer.sender = 'alice'", text, err)
	}
	return q, nil
}

// Tags are the values of events' attributes, by the event's type, a dot and the attribute's key.
type Tags = map[string][]string

// Matches reports whether each of a query's conditions holds for some value.
func Matches(q *query.Query, tags Tags) bool {
	matches, _ := q.Matches(tags) // it has no errors
	return matches
}

// TxTags returns those of a transaction, with the ones that CometBFT adds.
func (b *Block) TxTags(place int, onlyIndexed bool) Tags {
	tags := TagsOf(types.EventTx, b.Results.TxResults[place].Events, onlyIndexed)
	tags[types.TxHashKey] = append(tags[types.TxHashKey], fmt.Sprintf("%X", b.Hashes[place][:]))
	tags[types.TxHeightKey] = append(tags[types.TxHeightKey], strconv.FormatInt(b.Height, 10))
	return tags
}

// TagsOf returns those of events, with the kind of what they belong to.
func TagsOf(kind string, events []abci.Event, onlyIndexed bool) Tags {
	tags := Tags{}
	for _, event := range events {
		for _, a := range event.Attributes {
			if a.Index = a.Index || !onlyIndexed; indexed(&event, &a) {
				tag := event.Type + "." + a.Key
				tags[tag] = append(tags[tag], a.Value)
			}
		}
	}
	tags[types.EventTypeKey] = append(tags[types.EventTypeKey], kind)
	return tags
}
