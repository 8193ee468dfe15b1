package chain

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/coincide-bft/coincide/internal/textfile"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/sortition/threshold"
)

const (
	genesisVersion = 1
	schemeEd25519  = "ed25519-zip215+ecvrf-edwards25519-sha512-tai"
)

// Genesis fixes a chain's protocol, its first rules and members, and perhaps its application.
type Genesis struct {
	Version  int      `json:"version"`
	Scheme   string   `json:"scheme"` // of signatures and the VRF
	Protocol Protocol `json:"protocol"`
	Limits   Limits   `json:"limits"`
	// Overlap is that of the first [Rules]. Zero, as in a genesis of the first release, means 1.
	Overlap int `json:"overlap,omitempty"`
	// Adaptive is that of the first [Rules].
	Adaptive bool `json:"adaptive,omitempty"`
	// ClockDrift is that of the first [Rules].
	ClockDrift Drift `json:"clock_drift,omitempty"`
	Set
	// App is nil unless the genesis names the members' application.
	App *App `json:"app,omitempty"`

	crypto Crypto
}

// DefaultTxBytes is the most that a transaction holds, unless the genesis says otherwise.
const DefaultTxBytes = 1 << 20

// Limits are the sizes on which all members must agree. Bytes are counted by
// [Batch.Size].
type Limits struct {
	TxBytes      int `json:"tx_bytes"`
	BatchBytes   int `json:"batch_bytes"`
	BlockBatches int `json:"block_batches"`
	BlockBytes   int `json:"block_bytes"`
	PayloadBytes int `json:"payload_bytes"`
	// RepeatWindow is how many of the latest transactions a new one must differ from.
	RepeatWindow int `json:"repeat_window"`
	// DigestLag is how many blocks back the state is whose digest a header holds.
	DigestLag int `json:"digest_lag"`
}

// batchHeadroom is what a batch holds beyond the largest transaction, unless it is told otherwise.
const batchHeadroom = 1 << 10

// MaxLimits returns the largest value that each limit can have on any chain.
func MaxLimits() Limits {
	return Limits{
		TxBytes: 32 << 20, BatchBytes: 64 << 20, BlockBatches: 1 << 16, BlockBytes: 256 << 20, PayloadBytes: 64 << 20,
		RepeatWindow: 1 << 26, DigestLag: 1024,
	}
}

// withDefaults fills the zero fields, to fit those that are set.
func (l Limits) withDefaults() Limits {
	l.TxBytes = cmp.Or(l.TxBytes, DefaultTxBytes)
	l.BatchBytes = cmp.Or(l.BatchBytes, max(l.TxBytes, 1<<20)+batchHeadroom)
	l.BlockBatches = cmp.Or(l.BlockBatches, 1024)
	l.BlockBytes = cmp.Or(l.BlockBytes, max(l.BatchBytes, 16<<20))
	l.PayloadBytes = cmp.Or(l.PayloadBytes, 1<<20)
	l.RepeatWindow = cmp.Or(l.RepeatWindow, 1<<20)
	l.DigestLag = cmp.Or(l.DigestLag, 4)
	return l
}

func (l Limits) validate() error {
	most := MaxLimits()
	for _, limit := range []struct {
		field          string
		value, low, up int
	}{
		{"tx_bytes", l.TxBytes, 1, most.TxBytes},
		{"batch_bytes", l.BatchBytes, max(l.TxBytes+TxOverhead+BatchOverhead, 4<<10), most.BatchBytes},
		{"block_batches", l.BlockBatches, 1, most.BlockBatches},
		{"block_bytes", l.BlockBytes, l.BatchBytes, most.BlockBytes},
		{"payload_bytes", l.PayloadBytes, 1, most.PayloadBytes},
		{"repeat_window", l.RepeatWindow, 1, most.RepeatWindow},
		{"digest_lag", l.DigestLag, 1, most.DigestLag},
	} {
		if limit.value < limit.low || limit.value > limit.up {
			return fmt.Errorf("limits.%s: want %d to %d, not %d", limit.field, limit.low, limit.up, limit.value)
		}
	}
	return nil
}

// GenesisOptions are the choices in a genesis. The zero value gives the defaults.
type GenesisOptions struct {
	Protocol Protocol         // cks by default
	Policy   sortition.Policy // by default the most faulty members possible, and 60 bits
	Limits   Limits           // a zero field has its default
	// Overlap is 1 to [MaxOverlap], and at most Limits.DigestLag. Zero gives the default.
	// The first release can only run a chain that starts with 1.
	Overlap int
	// Static keeps seats from being bound to values (see [Rules.Adaptive]). Committees are
	// then smaller, but whoever corrupts one after it has spoken can fork the chain. The
	// first release can only run a chain with static seats.
	Static bool
	// ClockDrift turns on [Rules.ClockDrift], which the first release does not know.
	ClockDrift time.Duration
	// App names the members' application and holds its first state. The genesis shares it. The
	// first release cannot run a chain that has one.
	App *App
	// CoinKeys, one for each card, are what crain-strong needs from a dealer.
	CoinKeys []threshold.PublicKey
	// Random gives the seed; crypto/rand by default.
	Random io.Reader
}

// Plan returns the committee that [NewGenesis] gives n members, and whether their seats
// are bound to values. Unless o is Static they are wherever static seats would be sampled,
// even if bound ones then need every member.
func (o GenesisOptions) Plan(n int) (c sortition.Committee, adaptive bool, err error) {
	protocol := cmp.Or(o.Protocol, CKS)
	if c, err = planCommittee(protocol, n, o.Policy, false); err != nil || o.Static || !c.Sampled() {
		return c, false, err
	}
	c, err = planCommittee(protocol, n, o.Policy, true)
	return c, true, err
}

// defaultOverlap is that of a new chain with these limits.
func defaultOverlap(l Limits) int { return min(MaxOverlap, l.DigestLag) }

// NewGenesis makes a genesis for the holders of cards. It draws the seed now, when
// their keys are fixed.
func NewGenesis(cards []Card, options GenesisOptions) (*Genesis, error) {
	if coins := len(options.CoinKeys); coins != 0 && coins != len(cards) {
		return nil, fmt.Errorf("there are %d coin keys for %d cards", coins, len(cards))
	}
	members := make([]Member, len(cards))
	for i := range cards {
		if err := cards[i].Verify(); err != nil {
			return nil, err
		}
		members[i] = cards[i].Member
		if len(options.CoinKeys) > 0 {
			members[i].CoinKey = new(options.CoinKeys[i])
		}
	}
	g := &Genesis{
		Version: genesisVersion, Scheme: schemeEd25519,
		Protocol: cmp.Or(options.Protocol, CKS), Limits: options.Limits.withDefaults(),
		ClockDrift: Drift(options.ClockDrift).orZero(), App: options.App,
	}
	g.setOverlap(cmp.Or(options.Overlap, defaultOverlap(g.Limits)))
	committee, adaptive, err := options.Plan(len(members))
	if err != nil {
		return nil, err
	}
	g.Set, g.Adaptive = newSet(members, options.Policy, committee), adaptive
	if options.Random == nil {
		options.Random = rand.Reader
	}
	if _, err := io.ReadFull(options.Random, g.Seed[:]); err != nil {
		return nil, fmt.Errorf("drawing the seed: %w", err)
	}
	return g, g.Validate()
}

// setOverlap leaves 1 out, since the first release refuses a key that it does not know.
func (g *Genesis) setOverlap(overlap int) {
	if g.Overlap = overlap; overlap == 1 {
		g.Overlap = 0
	}
}

// ParseGenesis reads and checks a genesis.json, in any common text encoding.
func ParseGenesis(data []byte) (*Genesis, error) {
	g := new(Genesis)
	if err := textfile.JSON(data, g); err != nil {
		return nil, err
	}
	g.ClockDrift = g.ClockDrift.orZero()
	if err := g.Validate(); err != nil {
		return nil, err
	}
	g.setOverlap(g.Overlap)
	return g, nil
}

// Validate reports the first wrong field.
func (g *Genesis) Validate() error {
	switch {
	case g.Version != genesisVersion:
		return fmt.Errorf("version: this release reads genesis version %d, not %d", genesisVersion, g.Version)
	case g.Scheme != schemeEd25519:
		return fmt.Errorf("scheme: this release knows %q, not %.80q", schemeEd25519, g.Scheme)
	case !slices.Contains(BinaryProtocols(), g.Protocol):
		return fmt.Errorf("protocol: a chain runs on one of %v, not %.40q", BinaryProtocols(), g.Protocol)
	case g.Epoch != 0:
		return fmt.Errorf("epoch: the first is 0, not %d", g.Epoch)
	case g.Seed.IsZero():
		return errors.New("seed: it is missing")
	case g.Rules != nil:
		return errors.New("rules: a genesis has limits, overlap, adaptive and clock_drift as keys of their own")
	}
	if err := cmp.Or(g.firstRules().validate(g.Protocol), g.App.validate()); err != nil {
		return err
	}
	return g.validate(g.Protocol, func(*Member) bool { return false })
}

// ID returns the chain id: the hash of the genesis's content, however it was saved.
// It reads all of the application's first state, so keep the result.
// The Hash method is that of the first [Set] alone.
func (g *Genesis) ID() Hash {
	w := tagged("genesis").num(g.Version).text(g.Scheme).text(string(g.Protocol)).limits(g.Limits).set(&g.Set)
	switch rules := g.firstRules(); {
	case rules.ClockDrift != 0 || g.App != nil:
		w = w.num(rules.Overlap).flag(rules.Adaptive).u64(uint64(rules.ClockDrift)).optionalApp(g.App)
	case rules.Adaptive:
		w = w.num(rules.Overlap).flag(true)
	case rules.Overlap != 1:
		w = w.num(rules.Overlap)
	}
	return w.sum()
}

// WithCrypto returns a genesis for simulation, whose votes are checked by a stand-in.
// It is another chain than g, and no node will run it.
func (g *Genesis) WithCrypto(standIn Crypto) *Genesis {
	simulated := *g
	simulated.Scheme, simulated.crypto = "simulated", standIn
	return &simulated
}

func (g *Genesis) newCrypto() Crypto {
	if g.crypto != nil {
		return g.crypto
	}
	return &ed25519Crypto{}
}
