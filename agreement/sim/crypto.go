package sim

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/sortition/threshold"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

// standIn checks what [standInKeys] sign. A signature and a VRF output are a hash
// of the public key and the message, so they bind both but anyone could make them.
// The adversaries use only the keys of the members that they control.
type standIn struct{}

func (standIn) Signatures(claims []chain.Claim) bool {
	for i := range claims {
		if claims[i].Signature != keyedHash(claims[i].Key, claims[i].Message) {
			return false
		}
	}
	return true
}

func (standIn) Output(key chain.PublicKey, alpha []byte, proof vrf.Proof) (vrf.Output, bool) {
	output := vrf.Output(keyedHash(key, alpha))
	return output, proof == proofOf(output)
}

func keyedHash(key [32]byte, message []byte) (out [64]byte) {
	var buffer [256]byte
	sum := sha256.Sum256(append(append(buffer[:0], key[:]...), message...))
	copy(out[:], sum[:])
	copy(out[len(sum):], sum[:])
	return out
}

func proofOf(output vrf.Output) (proof vrf.Proof) {
	copy(proof[:], output[:])
	return proof
}

// standInKeys has a member's real public keys and its real threshold coin key.
type standInKeys struct {
	*keystore.Keys
	signing, vrf [32]byte
}

func (k *standInKeys) SigningPublic() [32]byte          { return k.signing }
func (k *standInKeys) Sign(message []byte) [64]byte     { return keyedHash(k.signing, message) }
func (k *standInKeys) SignIdentity(m []byte) [64]byte   { return keyedHash(k.IdentityPublic(), m) }
func (k *standInKeys) Evaluate(alpha []byte) vrf.Output { return keyedHash(k.vrf, alpha) }

func (k *standInKeys) Prove(alpha []byte) (vrf.Output, vrf.Proof) {
	output := k.Evaluate(alpha)
	return output, proofOf(output)
}

// A bench keeps what is costly to make and alike in every run: keys and committee
// sizes. Runs differ in their genesis seed, and so in every seat, ticket and coin.
// It serves one goroutine.
type bench struct {
	keys    []*keystore.Keys
	members []chain.Member
	plans   map[planKey]sortition.Committee
	dealt   map[sortition.Committee][]*threshold.SecretKey
	refused map[voteForm]bool
	queue   queue
}

type planKey struct {
	n        int
	policy   sortition.Policy
	adaptive bool
	tryBits  int
}

func newBench() *bench {
	return &bench{
		plans:   map[planKey]sortition.Committee{},
		dealt:   map[sortition.Committee][]*threshold.SecretKey{},
		refused: map[voteForm]bool{},
	}
}

// stream returns the random bytes for a purpose and a number.
func stream(purpose string, number uint64) *rand.ChaCha8 {
	return rand.NewChaCha8(sha256.Sum256(binary.BigEndian.AppendUint64([]byte(purpose), number)))
}

// must unwraps a result that only a mistake in this package can make fail. A run
// reports the panic with its seed.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (b *bench) member(id int) chain.Member {
	for i := len(b.keys); i <= id; i++ {
		k := must(keystore.Generate(stream("keys", uint64(i))))
		b.keys = append(b.keys, k)
		b.members = append(b.members, chain.Member{
			Name: fmt.Sprint("node", i), IdentityKey: k.IdentityPublic(), SigningKey: k.SigningPublic(), VRFKey: k.VRFPublic(),
		})
	}
	return b.members[id]
}

// signer returns a node's keys. The coin key may be nil.
func (b *bench) signer(id int, coin *threshold.SecretKey, realCrypto bool) chain.CardSigner {
	m := b.member(id)
	keys := b.keys[id]
	if coin != nil {
		keys = keys.WithCoin(coin)
	}
	if realCrypto {
		return keys
	}
	return &standInKeys{keys, m.SigningKey, m.VRFKey}
}

// plan sizes the committees as a genesis does: only cks samples.
func (b *bench) plan(cfg *Config, n int, policy sortition.Policy) (sortition.Committee, error) {
	key := planKey{n, policy, cfg.adaptive(), cmp.Or(cfg.TryBits, sortition.TryBits)}
	c, known := b.plans[key]
	if !known {
		var err error
		if key.adaptive {
			c, err = sortition.PlanAdaptive(n, policy, key.tryBits)
		} else {
			c, err = sortition.Plan(n, policy)
		}
		if err != nil {
			return c, err
		}
		b.plans[key] = c
	}
	if cfg.binary() != chain.CKS {
		c.Lambda, c.W, c.B = c.N, c.N-c.F, c.F
	}
	return c, nil
}

// genesis returns the genesis of a run, and its members' keys.
func (b *bench) genesis(cfg *Config) (*chain.Genesis, []chain.CardSigner) {
	c := must(b.plan(cfg, cfg.Nodes, cfg.Policy))
	g := &chain.Genesis{
		Protocol: cfg.binary(),
		Limits: chain.Limits{
			TxBytes: bulkyTxBytes, BatchBytes: 4 << 20, BlockBatches: 512, BlockBytes: 8 << 20, PayloadBytes: 64, RepeatWindow: 1 << 20,
			DigestLag: max(1+int(cfg.Seed%4), cfg.Overlap),
		},
		Overlap: cfg.Overlap, Adaptive: cfg.adaptive(),
		Set: chain.Set{Committee: c, Policy: cfg.Policy, Members: make([]chain.Member, c.N)},
	}
	if cfg.Clocks {
		g.ClockDrift = clockDrift
	}
	if cfg.Change == Rules {
		g.Limits.DigestLag = max(g.Limits.DigestLag, chain.MaxOverlap)
	}
	must(stream("genesis", cfg.Seed).Read(g.Seed[:]))
	if g.Protocol == chain.CrainStrong && b.dealt[c] == nil {
		b.dealt[c] = must(threshold.Deal(stream("dealer", 0), c.N, c.W))
	}
	signers := make([]chain.CardSigner, c.N)
	for id := range signers {
		var coin *threshold.SecretKey
		if g.Members[id] = b.member(id); g.Protocol == chain.CrainStrong {
			coin = b.dealt[c][id]
			g.Members[id].CoinKey = new(coin.Public())
		}
		signers[id] = b.signer(id, coin, cfg.RealCrypto)
	}
	if !cfg.RealCrypto {
		g = g.WithCrypto(standIn{})
	}
	return g, signers
}
