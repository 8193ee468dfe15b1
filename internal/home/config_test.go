package home

import (
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

const somePeer = "12D3KooWLn2DAvP7h8te24hNZfSVcNv6jSMsKsQEA2qfYHYAntRd"

func peerAt(port int) string { return fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", port, somePeer) }

// unusualConfig differs from the default in every setting.
func unusualConfig() Config {
	return Config{
		Version: formatVersion, Listen: []string{"/ip6/::1/udp/1/quic-v1"}, Announce: []string{"/dns4/a.example/tcp/2"},
		Peers: []string{peerAt(3), peerAt(4)}, Observers: []string{somePeer}, MDNS: true, HTTP: "[::1]:5", HTTPToken: `a"b\c`,
		Trust: "6:" + strings.Repeat("ab", 32), NoIndex: true,
		HTTPOrigins: []string{"https://app.example"}, HTTPCert: must(filepath.Abs("cert.pem")), HTTPKey: must(filepath.Abs("key.pem")), HaltHeight: 9,
		KeepBlocks: 7, SnapshotBlocks: 3, NoSnapshots: true, FromSnapshot: true, LogLevel: "warn", LogFormat: "json",
	}
}

func TestEveryFieldIsASettingThatIsWrittenAndRead(t *testing.T) {
	want := unusualConfig()
	for field := range reflect.TypeFor[Config]().Fields() {
		unusual, usual := reflect.ValueOf(want).FieldByIndex(field.Index), reflect.ValueOf(DefaultConfig()).FieldByIndex(field.Index)
		if field.Name != "Version" && reflect.DeepEqual(unusual.Interface(), usual.Interface()) {
			t.Errorf("unusualConfig leaves out %s", field.Name)
		}
	}
	if got := must(render(want).parse()); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestEnvironmentOverridesEverySetting(t *testing.T) {
	env := map[string]string{
		"COINCIDE_LISTEN": "/ip6/::1/udp/1/quic-v1", "COINCIDE_ANNOUNCE": "/dns4/a.example/tcp/2",
		"COINCIDE_PEERS": peerAt(3) + ", " + peerAt(4), "COINCIDE_OBSERVERS": somePeer, "COINCIDE_MDNS": "TRUE",
		"COINCIDE_HTTP": "[::1]:5", "COINCIDE_HTTP_TOKEN": `a"b\c` + "\r", "COINCIDE_TRUST": unusualConfig().Trust,
		"COINCIDE_SNAPSHOT_BLOCKS": "3", "COINCIDE_NO_SNAPSHOTS": "true", "COINCIDE_FROM_SNAPSHOT": "true",
		"COINCIDE_NO_INDEX": "1", "COINCIDE_KEEP_BLOCKS": "7", "COINCIDE_LOG_LEVEL": "warn", "COINCIDE_LOG_FORMAT": "json",
		"COINCIDE_HTTP_ORIGINS": "https://app.example", "COINCIDE_HTTP_CERT": "cert.pem", "COINCIDE_HTTP_KEY": "key.pem", "COINCIDE_HALT_HEIGHT": "9",
	}
	lookup := func(name string) (string, bool) { value, set := env[name]; return value, set }
	c := DefaultConfig()
	check(t, c.ApplyEnv(lookup))
	if !reflect.DeepEqual(c, unusualConfig()) {
		t.Errorf("got %+v", c)
	}
	env["COINCIDE_KEEP_BLOCKS"] = "-1"
	wantError(t, c.ApplyEnv(lookup), "COINCIDE_KEEP_BLOCKS", `"-1"`)
}

func TestMistakesNameTheirLineAndKey(t *testing.T) {
	for text, want := range map[string]string{
		`peeers = []`:                 `there is no setting "peeers"; the settings are listen,`,
		`[p2p]`:                       `there is no setting "p2p"`,
		`log.level = "info"`:          `there is no setting "log`,
		`MDNS = false`:                `"mdns" is set on line 2 already`,
		`peers = "one"`:               `peers: want a list`,
		`peers = ["127.0.0.1:4001"]`:  `peers: peer address "127.0.0.1:4001"`,
		`listen = ["/dns4/a/tcp/1"]`:  `listen: want an address`,
		`announce = ["192.0.2.1"]`:    `announce: want an address`,
		`observers = ["bob"]`:         `observers: want a peer id`,
		`http = 127.0.0.1:80`:         `http: want text in quotes`,
		`http = "http://localhost:1"`: `http: want HOST:PORT`,
		`http = "localhost:65536"`:    `http: want HOST:PORT`,
		`http_token = "two words"`:    `http_token: a token is`,
		`trust = "12"`:                `trust: the hash`,
		`no_index = "yes"`:            `no_index: want true or false`,
		`keep_blocks = -1`:            `keep_blocks: want a whole number`,
		`log_level = "loud"`:          `log_level: want one of debug, info, warn, error`,
		"version = 2\nnew = 1":        `version: want the number 1, not "2"`,
		"no_index =\u00a0true":        "no_index: want true or false, without quotes (it has U+00A0",
	} {
		_, err := newDocument([]byte("# a comment\r\nmdns = true\r\n" + text)).parse()
		wantError(t, err, "line 3: "+want)
	}
}

func TestWhereHTTPIsReached(t *testing.T) {
	for address, want := range map[string]struct {
		url     string
		exposed bool
	}{
		"":            {"", false},
		"127.0.0.2:1": {"http://127.0.0.2:1", false},
		"localhost:1": {"http://localhost:1", false},
		"[::1]:1":     {"http://[::1]:1", false},
		":1":          {"http://127.0.0.1:1", true},
		"0.0.0.0:1":   {"http://127.0.0.1:1", true},
		"[::]:1":      {"http://[::1]:1", true},
		"a.example:1": {"http://a.example:1", true},
	} {
		if c := (Config{HTTP: address}); c.URL() != want.url || c.Exposed() != want.exposed {
			t.Errorf("%q: URL %q, exposed %v", address, c.URL(), c.Exposed())
		}
	}
}

// Whatever config is accepted can be given a peer, and is otherwise the same then.
func FuzzConfig(f *testing.F) {
	f.Add(string(render(unusualConfig())))
	f.Add("\"Peers\"\t= [ # ]\n]#\r")
	f.Fuzz(func(t *testing.T, text string) {
		d := newDocument([]byte(text))
		want, err := d.parse()
		if err != nil {
			return
		}
		want.Peers = append([]string{peerAt(9)}, want.Peers...)
		if got, err := d.prepend("peers", want.Peers[:1]).parse(); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v and %v, want %+v", got, err, want)
		}
	})
}
