package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/encoding"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"

	"github.com/coincide-bft/coincide/chain"
)

var errVoteExtensions = errors.New("vote extensions are on (abci.vote_extensions_enable_height), and Coincide's votes cannot carry them; set it to 0")

// genesisFile is CometBFT's genesis.json, or the Cosmos SDK's. That has its height as a number,
// and the parameters and validators under "consensus".
type genesisFile struct {
	Time          time.Time       `json:"genesis_time"`
	ChainID       string          `json:"chain_id"`
	InitialHeight json.Number     `json:"initial_height"`
	Params        json.RawMessage `json:"consensus_params"`
	Validators    json.RawMessage `json:"validators"`
	AppHash       json.RawMessage `json:"app_hash"`
	AppState      json.RawMessage `json:"app_state"`
	Consensus     *struct {
		Params     json.RawMessage `json:"params"`
		Validators json.RawMessage `json:"validators"`
	} `json:"consensus"`
}

// ParseGenesis reads and checks an application's genesis.json.
func ParseGenesis(data []byte) (*types.GenesisDoc, error) {
	doc, err := parseGenesis(data)
	if err != nil {
		return nil, fmt.Errorf("want a genesis.json of CometBFT or the Cosmos SDK: %w", err)
	}
	if doc.ConsensusParams.ABCI.VoteExtensionsEnableHeight != 0 {
		return nil, errVoteExtensions
	}
	return doc, nil
}

func parseGenesis(data []byte) (doc *types.GenesisDoc, err error) {
	var f genesisFile
	if err := json.Unmarshal(data, &f); err != nil {
		return nil, err
	}
	if f.Consensus != nil {
		f.Params, f.Validators = f.Consensus.Params, f.Consensus.Validators
	}
	doc = &types.GenesisDoc{GenesisTime: f.Time.UTC(), ChainID: f.ChainID}
	if string(f.AppState) != "null" {
		doc.AppState = f.AppState
	}
	if f.Time.IsZero() { // CometBFT would take each node's own clock
		doc.GenesisTime = time.Unix(0, 0).UTC()
	} else if year := doc.GenesisTime.Year(); year < 1 || year > lastTime.Year() {
		return nil, fmt.Errorf("genesis_time: the year %d is out of range", year)
	}
	if f.InitialHeight != "" {
		if doc.InitialHeight, err = strconv.ParseInt(string(f.InitialHeight), 10, 62); err != nil {
			return nil, fmt.Errorf("initial_height: %w", err)
		}
	}
	if err := errors.Join(field("consensus_params", f.Params, &doc.ConsensusParams), field("validators", f.Validators, &doc.Validators),
		field("app_hash", f.AppHash, &doc.AppHash)); err != nil {
		return nil, err
	}
	for i, v := range doc.Validators {
		if v.PubKey == nil || v.Power <= 0 {
			return nil, fmt.Errorf("validator %d needs a pub_key, and a power above 0", i)
		}
		key, err := encoding.PubKeyToProto(v.PubKey)
		if err == nil {
			_, err = encoding.PubKeyFromProto(key) // checks its length
		}
		if err != nil {
			return nil, fmt.Errorf("the pub_key of validator %d: %w", i, err)
		}
	}
	return doc, doc.ValidateAndComplete()
}

func field[T any](name string, data json.RawMessage, value *T) error {
	if len(data) == 0 {
		return nil
	}
	if err := cmtjson.Unmarshal(data, value); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// genesisOf returns the application's genesis in the chain's. Where there is none, the founders
// are the validators.
func genesisOf(g *chain.Genesis) (*types.GenesisDoc, error) {
	if state := g.AppState(); len(state) > 0 {
		return ParseGenesis(state)
	}
	doc := &types.GenesisDoc{GenesisTime: time.Unix(0, 0).UTC(), ChainID: "coincide-" + g.ID().String()[:12]}
	for _, m := range g.Members {
		doc.Validators = append(doc.Validators, types.GenesisValidator{PubKey: ed25519.PubKey(m.SigningKey[:]), Power: 1, Name: m.Name})
	}
	return doc, doc.ValidateAndComplete()
}
