package engine

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/types"
)

const (
	testParams = `{"block": {"max_bytes": "5000", "max_gas": "7"}, "validator": {"pub_key_types": ["ed25519"]},
		"evidence": {"max_age_num_blocks": "1", "max_age_duration": "1", "max_bytes": "0"}, "abci": {"vote_extensions_enable_height": "0"}}`
	testValidators = `[{"pub_key": {"type": "tendermint/PubKeyEd25519", "value": "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="}, "power": "3"}]`
	cometGenesis   = `{"genesis_time": "2020-01-02T03:04:05+01:00", "chain_id": "test", "initial_height": "9", "app_hash": "",
		"app_state": {"a": 1}, "consensus_params": ` + testParams + `, "validators": ` + testValidators + `}`
	sdkGenesis = `{"app_name": "simd", "genesis_time": "2020-01-02T02:04:05Z", "chain_id": "test", "initial_height": 9, "app_hash": null,
		"app_state": {"a": 1}, "consensus": {"params": ` + testParams + `, "validators": ` + testValidators + `}}`
)

func TestBothFormsOfGenesis(t *testing.T) {
	for _, text := range []string{cometGenesis, sdkGenesis} {
		g := must(ParseGenesis([]byte(text)))
		got := fmt.Sprintf("%v %s %d %s %v %d", g.GenesisTime, g.ChainID, g.InitialHeight, g.AppState, g.ConsensusParams.Block, g.Validators[0].Power)
		if got != `2020-01-02 02:04:05 +0000 UTC test 9 {"a": 1} {5000 7} 3` {
			t.Errorf("%s gives %s", text, got)
		}
		for _, c := range [][3]string{
			{`enable_height": "0"`, `enable_height": "20"`, "vote extensions"},
			{`"test"`, `""`, "chain_id"},
			{`"test"`, `"` + strings.Repeat("x", 51) + `"`, "chain_id"},
			{`"3"`, `"0"`, "validator 0"},
			{`"5000"`, `"0"`, "MaxBytes"},
			{"AAAA", "", "validator 0"},
			{"Ed25519", "Secp256k1", "validator 0"},
			{"2020", "9999", "genesis_time"},
			{"{", "[", "want a genesis.json"},
		} {
			if _, err := ParseGenesis([]byte(strings.Replace(text, c[0], c[1], 1))); !strings.Contains(fmt.Sprint(err), c[2]) {
				t.Errorf("with %s for %s: want %q, got %v", c[1], c[0], c[2], err)
			}
		}
	}
}

func FuzzParseGenesis(f *testing.F) {
	for _, seed := range []string{cometGenesis, sdkGenesis, `{"chain_id": "x"}`, `{"chain_id": "x", "validators": [null], "consensus_params": null}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		g, err := ParseGenesis(data)
		if err != nil {
			return
		}
		for _, v := range g.Validators {
			types.TM2PB.NewValidatorUpdate(v.PubKey, v.Power) // as for InitChain; it panics on a key that it cannot convert
		}
		if again := must(ParseGenesis(data)); g.InitialHeight < 1 || !again.GenesisTime.Equal(g.GenesisTime) {
			t.Errorf("it starts at height %d, at %v or %v", g.InitialHeight, g.GenesisTime, again.GenesisTime)
		}
	})
}
