package cli

import (
	"encoding/binary"
	"encoding/json"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/spf13/cobra"

	"github.com/coincide-bft/coincide/internal/home"
	"github.com/coincide-bft/coincide/node"
)

// succeeds runs a command line whose arguments have no spaces, and returns its output.
func succeeds(t *testing.T, line string) string {
	t.Helper()
	stdout, stderr, status := runCLI(t, strings.Fields(line)...)
	if status != exitDone {
		t.Fatalf("%s: status %d: %s", line, status, stderr)
	}
	return stdout
}

func refused(t *testing.T, line string, status int, parts ...string) {
	t.Helper()
	_, stderr, got := runCLI(t, strings.Fields(line)...)
	if got != status || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(stderr, part) }) {
		t.Errorf("%s: status %d, stderr %q; want %d and %q", line, got, stderr, status, parts)
	}
}

func fileText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func putFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func loadedHome(t *testing.T, dir string) node.Config {
	t.Helper()
	cfg, err := node.LoadHome(dir, nil)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// twoFounders moves to a new folder with the homes alice and bob, and their genesis.json.
func twoFounders(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	succeeds(t, "init --home alice")
	succeeds(t, "init --home bob")
	succeeds(t, "genesis --out genesis.json alice/member.json bob/member.json")
}

// asSaved returns a text in the forms that editors and shells give it.
func asSaved(text string) []string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	var little, big []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + crlf)) {
		little, big = binary.LittleEndian.AppendUint16(little, unit), binary.BigEndian.AppendUint16(big, unit)
	}
	return []string{"\ufeff" + text, crlf, string(little), string(big)}
}

func withSortedKeys(t *testing.T, text string) string {
	t.Helper()
	var object map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &object); err != nil {
		t.Fatal(err)
	}
	var sorted strings.Builder
	if err := printJSON(&sorted, object); err != nil {
		t.Fatal(err)
	}
	return sorted.String()
}

func TestFilesMeanTheSameHoweverSaved(t *testing.T) {
	twoFounders(t)
	joined := succeeds(t, "join --home alice --genesis genesis.json")
	genesis, card, config := fileText(t, "genesis.json"), fileText(t, "alice/member.json"), fileText(t, "alice/config.toml")
	want := loadedHome(t, "alice")

	for _, text := range append(asSaved(genesis), withSortedKeys(t, genesis)) {
		putFile(t, "genesis.json", text)
		if got := succeeds(t, "join --home alice --genesis genesis.json"); got != joined {
			t.Errorf("the genesis %.40q gives %s", text, got)
		}
	}
	for _, text := range append(asSaved(card), withSortedKeys(t, card)) {
		putFile(t, "card.json", text)
		if got, err := home.ReadCard("card.json"); err != nil || got.Member != want.Genesis.Members[0] {
			t.Errorf("the card %.40q gives %v, %v", text, got.Member, err)
		}
	}
	paragraphs := strings.Split(config, "\n\n")
	slices.Reverse(paragraphs)
	for _, text := range append(asSaved(config), strings.Join(paragraphs, "\n")) {
		putFile(t, "alice/config.toml", text)
		got := loadedHome(t, "alice")
		if got.Keys = want.Keys; !reflect.DeepEqual(got, want) {
			t.Errorf("the config %.40q gives %+v", text, got)
		}
	}
}

func TestWrongFilesAreNamedWithTheirField(t *testing.T) {
	twoFounders(t)
	spoil := func(from, to, old, replacement string) {
		putFile(t, to, strings.Replace(fileText(t, from), old, replacement, 1))
	}
	spoil("genesis.json", "g.json", `"cks"`, `"raft"`)
	refused(t, "join --home alice --genesis g.json", exitFailed, "g.json: protocol")
	spoil("genesis.json", "g.json", `"vrf_key": "`, `"vrf_key": "z`)
	refused(t, "join --home alice --genesis g.json", exitFailed, "g.json", "members[0].vrf_key")
	spoil("bob/member.json", "c.json", `"bob"`, `"eve"`)
	refused(t, "genesis --out new.json c.json", exitFailed, "c.json", "identity_signature")
	refused(t, "join --home nowhere --genesis genesis.json", exitFailed, "nowhere/config.toml", "coincide init")
	refused(t, "run --home alice", exitFailed, "alice/genesis.json", "coincide join")
}

const everySetting = `--listen /ip4/127.0.0.1/tcp/1 --listen /ip6/::1/tcp/1 --announce /dns4/a.example/tcp/2
	--peers /ip4/127.0.0.1/tcp/3/p2p/12D3KooWLn2DAvP7h8te24hNZfSVcNv6jSMsKsQEA2qfYHYAntRd
	--observers 12D3KooWLn2DAvP7h8te24hNZfSVcNv6jSMsKsQEA2qfYHYAntRd --mdns --http 0.0.0.0:4
	--trust 5:abababababababababababababababababababababababababababababababab --no-index --keep-blocks 6
	--http-origins https://app.example --http-cert cert.pem --http-key key.pem --halt-height 7 --snapshot-blocks 8 --no-snapshots --from-snapshot`

func overridden(t *testing.T, dir, line string) (node.Config, error) {
	t.Helper()
	cmd := new(cobra.Command)
	flags := addSettingFlags(cmd)
	h, err := openHome(dir)
	if err != nil || cmd.ParseFlags(strings.Fields(line)) != nil || flags.apply(&h.Config) != nil {
		t.Fatalf("%s: cannot apply the flags (%v)", line, err)
	}
	return nodeConfig(h, nil)
}

func TestSettingsReachEveryPlainFieldOfTheNode(t *testing.T) {
	twoFounders(t)
	succeeds(t, "join --home alice --genesis genesis.json")
	t.Setenv("COINCIDE_HTTP_TOKEN", "secret")
	succeeds(t, "init --home carol "+everySetting)
	succeeds(t, "join --home carol --genesis genesis.json")
	fromFile := loadedHome(t, "carol")
	for field, value := range reflect.ValueOf(fromFile).Fields() {
		if value.IsZero() && field.Type.Kind() != reflect.Interface && field.Name != "Logger" {
			t.Errorf("no setting reaches Config.%s", field.Name)
		}
	}
	fromFlags, err := overridden(t, "alice", everySetting)
	fromFlags.Keys, fromFlags.EpochFile, fromFlags.DataDir = fromFile.Keys, fromFile.EpochFile, fromFile.DataDir
	if err != nil || !reflect.DeepEqual(fromFlags, fromFile) {
		t.Errorf("flags give %+v (%v), and the file %+v", fromFlags, err, fromFile)
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	t.Chdir(t.TempDir())
	succeeds(t, "testnet init --dir net --nodes 2")
	t.Setenv("COINCIDE_HOME", "net/node0")
	t.Setenv("COINCIDE_PEERS", "")
	t.Setenv("COINCIDE_KEEP_BLOCKS", "1")
	t.Setenv("COINCIDE_NO_INDEX", "true")
	cfg, err := overridden(t, "", "--keep-blocks 2 --no-index=false")
	if err != nil || len(cfg.Peers) != 0 || cfg.KeepBlocks != 2 || cfg.NoIndex || cfg.HTTP != "127.0.0.1:27001" {
		t.Errorf("got %+v, %v", cfg, err)
	}
	if _, err := overridden(t, "", "--http 0.0.0.0:1"); err == nil || !strings.Contains(err.Error(), "http_token") {
		t.Errorf("an open server without a token: %v", err)
	}
}

func TestWrongUsageOfTheOperatorsCommands(t *testing.T) {
	twoFounders(t)
	const genesis = "genesis --out new.json alice/member.json bob/member.json "
	for line, want := range map[string]string{
		"init --home new --name a/b":                  "--name",
		"init --home new --listen 127.0.0.1:1":        "/ip4/0.0.0.0/tcp/4001",
		"init --home new --http 80":                   "HOST:PORT",
		"genesis alice/member.json":                   "--out",
		"genesis --out new.json":                      "member.json",
		genesis + "--nodes 3":                         "2 cards",
		genesis + "--faulty 1":                        "at least 4 members",
		genesis + "--protocol dp":                     "crain-weak",
		genesis + "--protocol crain-strong":           "--deal",
		genesis + "--deal new":                        "no use",
		genesis + "--digest-lag 5000":                 "--digest-lag: want 1 to 1024",
		"join --home alice":                           "--genesis",
		"join --home alice --peer /ip4/1.2.3.4/tcp/1": "peer id",
		"join --home alice --trust 12":                "HEIGHT:HASH",
		"run --home alice --log-format xml":           "text, json",
		"testnet init":                                "--dir",
		"testnet init --dir new --base-port 65530":    "at most 65528",
		"testnet init --dir new --nodes 1001":         "at most 1000",
		"verify --genesis genesis.json":               "at least one",
		"backup --home alice":                         "--out",
		"restore --home alice":                        "--from",
	} {
		refused(t, line, exitUsage, want)
	}
	if entries, err := os.ReadDir("."); err != nil || len(entries) != 3 {
		t.Errorf("the refused commands left %v (%v)", entries, err)
	}
}
