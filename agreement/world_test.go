package agreement

import (
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/sortition/threshold"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

// hashKey signs and proves with a hash, which is quick. Its coin key is real.
type hashKey struct {
	public chain.PublicKey
	coin   *threshold.SecretKey
}

func (k hashKey) SigningPublic() [32]byte { return k.public }

func (k hashKey) Sign(message []byte) (signature [64]byte) {
	sum := sha256.Sum256(append(k.public[:], message...))
	copy(signature[:], sum[:])
	return signature
}

func (k hashKey) Evaluate(alpha []byte) vrf.Output { return k.Sign(alpha) }

func (k hashKey) Prove(alpha []byte) (vrf.Output, vrf.Proof) { return k.Evaluate(alpha), vrf.Proof{} }

func (k hashKey) CoinShare(name []byte) (threshold.Share, threshold.Proof, bool) {
	if k.coin == nil {
		return threshold.Share{}, threshold.Proof{}, false
	}
	share, proof := k.coin.Share(name)
	return share, proof, true
}

type hashCrypto struct{}

func (hashCrypto) Signatures(claims []chain.Claim) bool {
	return !slices.ContainsFunc(claims, func(c chain.Claim) bool { return hashKey{public: c.Key}.Sign(c.Message) != c.Signature })
}

func (hashCrypto) Output(key chain.PublicKey, alpha []byte, _ vrf.Proof) (vrf.Output, bool) {
	return hashKey{public: key}.Evaluate(alpha), true
}

// setting is a protocol on a member set.
type setting struct {
	name      string
	protocol  chain.Protocol
	committee sortition.Committee
	coinKeys  bool
	adaptive  bool
}

func unsampled(n int) sortition.Committee {
	f := (n - 1) / 3
	return sortition.Committee{N: n, F: f, Lambda: n, W: n - f, B: f}
}

var (
	cks4    = setting{"cks", chain.CKS, unsampled(4), false, false}
	mmr7    = setting{"mmr", chain.MMR, unsampled(7), false, false}
	weak4   = setting{"crain-weak", chain.CrainWeak, unsampled(4), false, false}
	weak6   = setting{"crain-weak, n=6", chain.CrainWeak, unsampled(6), false, false}
	weakKey = setting{"crain-weak, threshold coin", chain.CrainWeak, unsampled(4), true, false}
	strong4 = setting{"crain-strong", chain.CrainStrong, unsampled(4), true, false}
	// With so few faulty, a committee of this size fails less than once in a million steps.
	sampled = setting{"cks, sampled", chain.CKS, sortition.Committee{N: 26, F: 1, Lambda: 24, W: 14, B: 6}, false, false}

	adaptive = setting{"cks, bound", chain.CKS, sampled.committee, false, true}

	settings = []setting{cks4, mmr7, weak4, weak6, weakKey, strong4, sampled, adaptive}
)

// world is a member set with every member's keys, at one height.
type world struct {
	sortition.Committee
	verifier *chain.Verifier
	voters   []*chain.Voter
	height   uint64
}

func newWorld(tb testing.TB, s setting) world {
	tb.Helper()
	g := &chain.Genesis{Protocol: s.protocol, Adaptive: s.adaptive, Set: chain.Set{Committee: s.committee}}
	keys := make([]hashKey, s.committee.N)
	for i := range keys {
		keys[i].public = chain.PublicKey{byte(i), byte(i >> 8)}
		g.Members = append(g.Members, chain.Member{SigningKey: keys[i].public, VRFKey: keys[i].public})
	}
	if s.coinKeys {
		dealt, err := threshold.Deal(rand.NewChaCha8([32]byte{}), s.committee.N, s.committee.W)
		if err != nil {
			tb.Fatal(err)
		}
		for i, key := range dealt {
			keys[i].coin, g.Members[i].CoinKey = key, new(key.Public())
		}
	}
	g = g.WithCrypto(hashCrypto{})
	w := world{Committee: s.committee, verifier: chain.NewVerifier(g, &g.Set), height: 1}
	for _, key := range keys {
		w.voters = append(w.voters, w.verifier.Voter(key))
	}
	return w
}

// newRealWorld has four members with real keys, for what looks inside a VRF proof.
func newRealWorld(tb testing.TB) world {
	tb.Helper()
	g, random := &chain.Genesis{Protocol: chain.CKS, Set: chain.Set{Committee: unsampled(4)}}, rand.NewChaCha8([32]byte{})
	var keys []*keystore.Keys
	for range g.Committee.N {
		k, err := keystore.Generate(random)
		if err != nil {
			tb.Fatal(err)
		}
		keys, g.Members = append(keys, k), append(g.Members, chain.Member{SigningKey: k.SigningPublic(), VRFKey: k.VRFPublic()})
	}
	w := world{Committee: g.Committee, verifier: chain.NewVerifier(g, &g.Set), height: 1}
	for _, key := range keys {
		w.voters = append(w.voters, w.verifier.Voter(key))
	}
	return w
}

func (w world) at(height uint64) world {
	w.height = height
	return w
}

func (w world) header(variant int) chain.Header {
	return chain.Header{ChainID: w.verifier.ChainID(), Height: w.height, Proposer: chain.NoProposer, Time: int64(variant)}
}

func (w world) empty() chain.Hash { return new(w.header(0)).Hash() }

func (w world) config(member int) Config {
	return Config{Verifier: w.verifier, Voter: w.voters[member], Height: w.height, Empty: w.header(0), StoresChoices: true}
}

func (w world) cast(member int, round uint32, step chain.Step, value chain.Hash) *chain.Verified {
	return w.voters[member].Cast(chain.Slot{Height: w.height, Round: round, Step: step}, value)
}

func (w world) propose(member, variant int) *chain.Verified {
	return w.voters[member].Propose(w.header(variant))
}

// lowestIs moves on to a height at which a member has the lowest ticket.
func (w world) lowestIs(member int) world {
	for ; ; w.height++ {
		var firsts []*chain.Verified
		for i := range w.N {
			firsts = append(firsts, w.propose(i, 0))
		}
		if slices.MinFunc(firsts, byTicket).Signer == member {
			return w
		}
	}
}
