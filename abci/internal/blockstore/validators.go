package blockstore

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// Validators is the application's own set, which decides nothing here. It never changes once it
// is made, and may be empty.
type Validators struct {
	// List is in CometBFT's order: by falling power, and then by address.
	List []*types.Validator
	Hash []byte
}

// NewValidators returns the set that updates make of the empty one.
func NewValidators(updates []abci.ValidatorUpdate) (*Validators, error) {
	return (&Validators{Hash: merkle.HashFromByteSlices(nil)}).With(updates)
}

// With returns the set after updates. Any user of some applications can ask to remove a
// validator that does not exist, so that is no error.
func (v *Validators) With(updates []abci.ValidatorUpdate) (*Validators, error) {
	if len(updates) == 0 {
		return v, nil
	}
	byAddress := map[string]*types.Validator{}
	for _, validator := range v.List {
		byAddress[string(validator.Address)] = validator
	}
	var fault error
	for _, u := range updates {
		key, err := encoding.PubKeyFromProto(u.PubKey)
		switch {
		case err != nil:
			fault = fmt.Errorf("a validator's key: %w", err)
		case u.Power <= 0:
			delete(byAddress, string(key.Address()))
		default:
			byAddress[string(key.Address())] = types.NewValidator(key, u.Power)
		}
	}
	next := new(Validators)
	for _, validator := range byAddress {
		next.List = append(next.List, validator)
	}
	slices.SortFunc(next.List, func(a, b *types.Validator) int {
		return cmp.Or(cmp.Compare(b.VotingPower, a.VotingPower), bytes.Compare(a.Address, b.Address))
	})
	leaves := make([][]byte, len(next.List))
	for i, validator := range next.List {
		leaves[i] = validator.Bytes()
	}
	next.Hash = merkle.HashFromByteSlices(leaves)
	return next, fault
}

// Has reports whether an address is a validator's.
func (v *Validators) Has(address []byte) bool {
	return slices.ContainsFunc(v.List, func(validator *types.Validator) bool { return bytes.Equal(validator.Address, address) })
}

// Votes reports every validator as present. Nodes hold different certificates, so none of them
// can be given to a state machine.
func (v *Validators) Votes() []abci.VoteInfo {
	votes := make([]abci.VoteInfo, len(v.List))
	for i, validator := range v.List {
		votes[i] = abci.VoteInfo{Validator: types.TM2PB.Validator(validator), BlockIdFlag: cmtproto.BlockIDFlagCommit}
	}
	return votes
}

// Updates undoes [NewValidators].
func (v *Validators) Updates() []abci.ValidatorUpdate {
	updates := make([]abci.ValidatorUpdate, len(v.List))
	for i, validator := range v.List {
		updates[i] = types.TM2PB.ValidatorUpdate(validator)
	}
	return updates
}

// Encode gives the set as the answer to InitChain that would make it.
func (v *Validators) Encode() []byte { return encode(&abci.ResponseInitChain{Validators: v.Updates()}) }

// ParseValidators undoes [Validators.Encode].
func ParseValidators(data []byte) (*Validators, error) {
	var list abci.ResponseInitChain
	if err := list.Unmarshal(data); err != nil {
		return nil, fmt.Errorf("a validator set: %w", err)
	}
	return NewValidators(list.Validators)
}
