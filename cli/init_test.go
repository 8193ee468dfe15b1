package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/node"
)

func TestNoCommandOverwrites(t *testing.T) {
	twoFounders(t)
	succeeds(t, "testnet init --dir net")
	before := map[string]string{}
	for _, path := range []string{"alice/keys/member.key", "alice/config.toml", "genesis.json", "net/node3/keys/member.key"} {
		before[path] = fileText(t, path)
	}
	refused(t, "init --home alice", exitFailed, "alice/keys", "never overwritten")
	refused(t, "genesis --out genesis.json alice/member.json", exitFailed, "never overwritten")
	refused(t, "genesis --out alice/keys/member.key alice/member.json", exitFailed, "never overwritten")
	refused(t, "testnet init --dir net", exitFailed, "net/genesis.json")
	if err := errors.Join(os.Remove("net/genesis.json"), os.RemoveAll("net/node0")); err != nil {
		t.Fatal(err)
	}
	refused(t, "testnet init --dir net", exitFailed, "net/node1/keys")
	if _, err := os.Stat("net/node0"); err == nil {
		t.Error("a refused testnet init wrote a home")
	}
	for path, text := range before {
		if fileText(t, path) != text {
			t.Errorf("%s has changed", path)
		}
	}
}

func TestInitMakesATokenOnlyForAnOpenServer(t *testing.T) {
	twoFounders(t)
	out := succeeds(t, "init --home carol --http 0.0.0.0:1")
	succeeds(t, "join --home alice --genesis genesis.json")
	if got := succeeds(t, "join --home carol --genesis genesis.json"); !strings.Contains(got, "carol is not a founder") {
		t.Errorf("join says %s", got)
	}
	token := loadedHome(t, "carol").HTTPToken
	if len(token) < 26 || strings.Contains(out, token) || loadedHome(t, "alice").HTTPToken != "" {
		t.Errorf("the token is %q, and init says %s", token, out)
	}
}

func TestKeysAreEncryptedWithAPassphrase(t *testing.T) {
	t.Chdir(t.TempDir())
	refused(t, "init --home alice --encrypt", exitFailed, "--passphrase-file", passphraseEnv)
	putFile(t, "phrase", "\r\n")
	refused(t, "init --home alice --passphrase-file phrase", exitFailed, "no passphrase")
	putFile(t, "phrase", "\ufeffopen sesame\r\n")
	succeeds(t, "init --home alice --passphrase-file phrase")
	succeeds(t, "genesis --out genesis.json alice/member.json")
	succeeds(t, "join --home alice --genesis genesis.json")
	if _, err := node.LoadHome("alice", nil); !errors.Is(err, keystore.ErrPassphrase) {
		t.Errorf("without the passphrase: %v", err)
	}
	t.Setenv(passphraseEnv, "open sesame")
	if _, err := node.LoadHome("alice", new(passphraseSource).read); err != nil {
		t.Error(err)
	}
}

func TestGenesisTakesItsFlagsAndNamesClashes(t *testing.T) {
	twoFounders(t)
	succeeds(t, `genesis --out alice/genesis.json --protocol mmr --faulty 0 --security 40 --tx-bytes 100 --batch-bytes 5000
		--block-batches 3 --block-bytes 6000 --payload-bytes 4 --repeat-window 5 --digest-lag 6 --overlap 2 alice/member.json`)
	g := loadedHome(t, "alice").Genesis
	want := chain.Limits{TxBytes: 100, BatchBytes: 5000, BlockBatches: 3, BlockBytes: 6000, PayloadBytes: 4, RepeatWindow: 5, DigestLag: 6}
	if g.Protocol != chain.MMR || g.Limits != want || g.Overlap != 2 || g.Policy.Security != 40 || g.Policy.Faulty.String() != "0" {
		t.Errorf("got %+v", g)
	}
	refused(t, "genesis --out g.json --digest-lag 2 --overlap 3 alice/member.json", exitUsage, "--overlap: want at most digest-lag")
	succeeds(t, "init --home other --name ALICE")
	refused(t, "genesis --out g.json alice/member.json other/member.json", exitFailed, "other/member.json: name: alice/member.json")
	refused(t, "genesis --out g.json bob/member.json bob/member.json", exitFailed, "once")
}

func TestADealerHandsOutCoinKeys(t *testing.T) {
	twoFounders(t)
	const deal = " --protocol crain-strong --deal coins alice/member.json bob/member.json"
	succeeds(t, "genesis --out strong.json"+deal)
	refused(t, "genesis --out again.json"+deal, exitFailed, "coins/alice.coin", "never overwritten")
	refused(t, "join --home alice --genesis strong.json --coin coins/bob.coin", exitFailed, "not the coin key")
	refused(t, "join --home alice --genesis strong.json --coin genesis.json", exitFailed, "not a coin key")
	for range 2 {
		succeeds(t, "join --home alice --genesis strong.json --coin coins/alice.coin")
	}
	cfg := loadedHome(t, "alice")
	if coin, ok := cfg.Keys.CoinPublic(); !ok || coin != *cfg.Genesis.Members[0].CoinKey {
		t.Error("alice lacks the coin key that the genesis has for her")
	}
}

func TestTestnetInitLaysOutPorts(t *testing.T) {
	t.Chdir(t.TempDir())
	out := succeeds(t, "testnet init --dir net --nodes 3 --base-port 9000 --protocol crain-strong")
	for i := range 3 {
		cfg := loadedHome(t, fmt.Sprint("net/node", i))
		_, dealt := cfg.Keys.CoinPublic()
		if cfg.Listen[0] != fmt.Sprint("/ip4/127.0.0.1/tcp/", 9000+2*i) || cfg.HTTP != fmt.Sprint("127.0.0.1:", 9001+2*i) ||
			len(cfg.Peers) != 2 || !dealt || !strings.Contains(out, cfg.Genesis.ID().String()) {
			t.Errorf("node%d has %+v", i, cfg)
		}
	}
}
