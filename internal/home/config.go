package home

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/httpapi"
	"github.com/coincide-bft/coincide/p2p"
)

// Config is what config.toml holds. [Config.Settings] describes each field.
type Config struct {
	Version        int      `toml:"version"`
	Listen         []string `toml:"listen"`
	Announce       []string `toml:"announce"`
	Peers          []string `toml:"peers"`
	Observers      []string `toml:"observers"`
	MDNS           bool     `toml:"mdns"`
	HTTP           string   `toml:"http"`
	HTTPToken      string   `toml:"http_token"`
	HTTPOrigins    []string `toml:"http_origins"`
	HTTPCert       string   `toml:"http_cert"`
	HTTPKey        string   `toml:"http_key"`
	HaltHeight     uint64   `toml:"halt_height"`
	Trust          string   `toml:"trust"`
	NoIndex        bool     `toml:"no_index"`
	KeepBlocks     uint64   `toml:"keep_blocks"`
	SnapshotBlocks uint64   `toml:"snapshot_blocks"`
	NoSnapshots    bool     `toml:"no_snapshots"`
	FromSnapshot   bool     `toml:"from_snapshot"`
	LogLevel       string   `toml:"log_level"`
	LogFormat      string   `toml:"log_format"`
}

// DefaultConfig returns the settings of an empty config.toml.
func DefaultConfig() Config {
	return Config{
		Version:  formatVersion,
		Listen:   []string{"/ip4/0.0.0.0/tcp/4001", "/ip4/0.0.0.0/udp/4001/quic-v1"},
		HTTP:     "127.0.0.1:4002",
		LogLevel: "info", LogFormat: "text",
	}
}

// Settings returns all that an operator may set, in the file's order. They point into c.
func (c *Config) Settings() []Setting {
	return []Setting{
		{"listen", "where peers connect, over TCP or QUIC", list{&c.Listen, p2p.CheckListen}},
		{"announce", "addresses to tell peers instead, as behind NAT", list{&c.Announce, p2p.CheckAnnounce}},
		{"peers", "addresses that end in /p2p/ID; one is enough to find the rest", list{&c.Peers, checkPeer}},
		{"observers", "peer ids that may follow blocks without being members", list{&c.Observers, checkPeerID}},
		{"mdns", "look for members on the local network", toggle{&c.MDNS}},
		{"http", `HOST:PORT of the API, the page and the metrics; "" for none`, text{&c.HTTP, checkHTTP}},
		{"http_token", "what a client must show to write; required unless http is on loopback", text{&c.HTTPToken, checkToken}},
		{"http_origins", "origins, such as https://app.example, whose pages may call the API", list{&c.HTTPOrigins, checkOrigin}},
		{"http_cert", "PEM file of the certificate with which the API speaks TLS", filePath(&c.HTTPCert)},
		{"http_key", "PEM file of that certificate's key", filePath(&c.HTTPKey)},
		{"halt_height", "go no further than this block, and stay up; 0 never halts", count{&c.HaltHeight}},
		{"trust", "HEIGHT:HASH of a block; any history without it is refused", text{&c.Trust, checkTrust}},
		{"no_index", "find only recent transactions by hash, which saves disk and time", toggle{&c.NoIndex}},
		{"keep_blocks", "prune all but this many of the latest blocks; 0 keeps all", count{&c.KeepBlocks}},
		{"snapshot_blocks", "make a snapshot at multiples of this height; 0 follows keep_blocks", count{&c.SnapshotBlocks}},
		{"no_snapshots", "make no snapshots, even with keep_blocks", toggle{&c.NoSnapshots}},
		{"from_snapshot", "when far behind, join from a snapshot even if the peers have every block", toggle{&c.FromSnapshot}},
		{"log_level", "debug, info, warn or error", text{&c.LogLevel, oneOf("debug", "info", "warn", "error")}},
		{"log_format", "text or json", text{&c.LogFormat, oneOf("text", "json")}},
	}
}

// ApplyEnv overrides each setting whose variable is set. lookup is [os.LookupEnv].
func (c *Config) ApplyEnv(lookup func(string) (string, bool)) error {
	for _, s := range c.Settings() {
		if value, set := lookup(s.Env()); set {
			if err := s.Set(value); err != nil {
				return fmt.Errorf("%s: %w", s.Env(), err)
			}
		}
	}
	return nil
}

// Changed returns the keys whose values differ in other.
func (c *Config) Changed(other *Config) (keys []string) {
	theirs := other.Settings()
	for i, s := range c.Settings() {
		if s.value.toml() != theirs[i].value.toml() {
			keys = append(keys, s.Key)
		}
	}
	return keys
}

// TLSFiles returns the paths of http_cert and http_key. A relative one starts at the home.
func (h *Home) TLSFiles() (cert, key string) {
	resolve := func(path string) string {
		if path == "" || filepath.IsAbs(path) {
			return path
		}
		return h.Path(path)
	}
	return resolve(h.Config.HTTPCert), resolve(h.Config.HTTPKey)
}

// Checkpoint returns the trusted block, or nil if there is none.
func (c *Config) Checkpoint() *chain.Checkpoint {
	trust := new(chain.Checkpoint)
	if trust.UnmarshalText([]byte(c.Trust)) != nil {
		return nil // whatever sets Trust has refused all but "" and a checkpoint
	}
	return trust
}

// Exposed reports whether other machines may reach the HTTP server.
func (c *Config) Exposed() bool {
	host, _, err := net.SplitHostPort(c.HTTP)
	if err != nil {
		return false
	}
	ip, err := netip.ParseAddr(host)
	return !strings.EqualFold(host, "localhost") && (err != nil || !ip.IsLoopback())
}

// URL returns where this machine reaches the HTTP server, or "" if there is none.
func (c *Config) URL() string {
	host, port, err := net.SplitHostPort(c.HTTP)
	if err != nil {
		return ""
	}
	switch host {
	case "", "0.0.0.0":
		host = "127.0.0.1"
	case "::":
		host = "::1"
	}
	if c.HTTPCert != "" {
		return "https://" + net.JoinHostPort(host, port)
	}
	return "http://" + net.JoinHostPort(host, port)
}

var (
	tokenShape = regexp.MustCompile(`^[!-~]*$`)
	hostShape  = regexp.MustCompile(`^[\w.:%-]*$`)
)

func checkPeer(address string) error {
	_, err := p2p.ParsePeer(address)
	return err
}

func checkPeerID(id string) error {
	if _, err := peer.Decode(id); err != nil {
		return fmt.Errorf("want a peer id, which is what follows /p2p/ in an address, not %.200q", id)
	}
	return nil
}

func checkHTTP(address string) error {
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if address != "" && (err != nil || !hostShape.MatchString(host)) {
		return fmt.Errorf("want HOST:PORT, such as 127.0.0.1:4002, not %.200q", address)
	}
	return nil
}

func checkOrigin(origin string) error {
	_, err := httpapi.ParseOrigin(origin)
	return err
}

func checkToken(token string) error {
	if !tokenShape.MatchString(token) {
		return errors.New("a token is printable ASCII without spaces")
	}
	return nil
}

func checkTrust(trust string) error {
	if trust == "" {
		return nil
	}
	return new(chain.Checkpoint).UnmarshalText([]byte(trust))
}

func oneOf(choices ...string) func(string) error {
	return func(word string) error {
		if !slices.Contains(choices, strings.ToLower(word)) {
			return fmt.Errorf("want one of %s, not %.40q", strings.Join(choices, ", "), word)
		}
		return nil
	}
}
