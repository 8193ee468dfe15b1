package chain

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/sortition/threshold"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

// Member is a name and its public keys.
type Member struct {
	Name        string    `json:"name"`
	IdentityKey PublicKey `json:"identity_key"` // libp2p's
	SigningKey  PublicKey `json:"signing_key"`  // for votes, batches and approvals
	VRFKey      PublicKey `json:"vrf_key"`      // for seats, tickets and coins
	// CoinKey is dealt for the threshold coin, and otherwise nil.
	CoinKey *threshold.PublicKey `json:"coin_key,omitempty"`
}

var namePattern = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN._-]*$`)

// CheckName reports whether a member may have this name.
func CheckName(name string) error {
	if utf8.RuneCountInString(name) > 64 || !namePattern.MatchString(name) {
		return fmt.Errorf("the name %.80q is not 1 to 64 letters, digits, dots, dashes or underscores, starting with a letter or digit", name)
	}
	return nil
}

type namedKey struct {
	field string
	key   PublicKey
}

func (m *Member) keys() [3]namedKey {
	return [3]namedKey{{"identity_key", m.IdentityKey}, {"signing_key", m.SigningKey}, {"vrf_key", m.VRFKey}}
}

func (m *Member) validate() error {
	if err := CheckName(m.Name); err != nil {
		return fmt.Errorf("name: %w", err)
	}
	for _, k := range m.keys() {
		// All three are points of one curve. ZIP-215 lets anyone sign for a key of
		// small order, and the VRF's check refuses those.
		if _, err := vrf.NewPublicKey(k.key[:]); err != nil {
			return fmt.Errorf("%s: %w", k.field, err)
		}
	}
	return nil
}

// Set is the members of an epoch and the committees that are drawn from them.
type Set struct {
	Epoch     uint64              `json:"epoch"`
	Seed      Hash                `json:"seed"`
	Committee sortition.Committee `json:"committee"`
	Policy    sortition.Policy    `json:"policy"` // from which the committee of a later set is planned
	Members   []Member            `json:"members"`
	// Rules is nil where they are those of the genesis. [Genesis.RulesOf] gives them either way.
	Rules *Rules `json:"rules,omitempty"`
}

// quorum is how many members must approve a change.
func (s *Set) quorum() int { return s.Committee.N - s.Committee.F }

// Hash covers all of the set.
func (s *Set) Hash() Hash { return tagged("set").set(s).sum() }

// Find returns the place of the member with a name, in any letter case.
func (s *Set) Find(name string) (int, bool) {
	i := slices.IndexFunc(s.Members, func(m Member) bool { return strings.EqualFold(m.Name, name) })
	return i, i >= 0
}

// validate checks all that integers can. The exact tails are the planner's job. Members
// that are known to be valid are not checked again, since decoding keys is most of the work.
func (s *Set) validate(protocol Protocol, known func(*Member) bool) error {
	if s.Committee.N != len(s.Members) {
		return fmt.Errorf("committee.n: it is %d, but there are %d members", s.Committee.N, len(s.Members))
	}
	if err := s.Committee.Validate(); err != nil {
		return fmt.Errorf("committee: %w", err)
	}
	if s.Policy.Security < 1 || s.Policy.Security > sortition.MaxSecurity {
		return fmt.Errorf("policy.security: want 1 to %d bits, not %d", sortition.MaxSecurity, s.Policy.Security)
	}
	if s.Committee.Sampled() && protocol != CKS {
		return fmt.Errorf("committee: only %s runs on sampled committees, not %s", CKS, protocol)
	}
	if err := validateMembers(s.Members, known); err != nil {
		return err
	}
	return s.validateCoinKeys(protocol)
}

func validateMembers(members []Member, known func(*Member) bool) error {
	names, keys := map[string]bool{}, map[PublicKey]string{}
	for i, m := range members {
		if !known(&members[i]) {
			if err := m.validate(); err != nil {
				return fmt.Errorf("members[%d].%w", i, err)
			}
		}
		folded := strings.ToLower(strings.ToUpper(m.Name))
		if names[folded] {
			return fmt.Errorf("members[%d].name: the name %q is already in use", i, m.Name)
		}
		names[folded] = true
		for _, k := range m.keys() {
			if owner, used := keys[k.key]; used {
				return fmt.Errorf("members[%d].%s: %s's key is already in use by %s", i, k.field, m.Name, owner)
			}
			keys[k.key] = m.Name
		}
	}
	return nil
}

func (s *Set) validateCoinKeys(protocol Protocol) error {
	var keys []threshold.PublicKey
	for _, m := range s.Members {
		if m.CoinKey != nil {
			keys = append(keys, *m.CoinKey)
		}
	}
	switch {
	case protocol != CrainStrong && len(keys) == 0:
		return nil
	case protocol != CrainStrong && protocol != CrainWeak:
		return fmt.Errorf("coin_key: %s has no use for coin keys", protocol)
	case len(keys) != len(s.Members):
		return errors.New("coin_key: the threshold coin needs a dealt key for every member, and crain-strong is unsafe on any other")
	}
	if err := threshold.CheckKeys(keys, s.Committee.W); err != nil {
		return fmt.Errorf("coin_key: %w", err)
	}
	return nil
}

// planCommittee sizes the committees of n members. Only cks samples.
func planCommittee(protocol Protocol, n int, policy sortition.Policy, adaptive bool) (c sortition.Committee, err error) {
	if adaptive {
		c, err = sortition.PlanAdaptive(n, policy, sortition.TryBits)
	} else {
		c, err = sortition.Plan(n, policy)
	}
	if protocol != CKS {
		c.Lambda, c.W, c.B = c.N, c.N-c.F, c.F
	}
	return c, err
}

func newSet(members []Member, policy sortition.Policy, c sortition.Committee) Set {
	policy.Security = cmp.Or(policy.Security, sortition.DefaultSecurity)
	return Set{Committee: c, Policy: policy, Members: members}
}

func (w writer) set(s *Set) writer {
	c := s.Committee
	w = w.u64(s.Epoch).hash(s.Seed).num(c.N).num(c.F).num(c.Lambda).num(c.W).num(c.B).
		text(s.Policy.Faulty.String()).num(s.Policy.Security).optionalRules(s.Rules).num(len(s.Members))
	for i := range s.Members {
		w = w.member(&s.Members[i])
	}
	return w
}

func (w writer) member(m *Member) writer {
	w = w.text(m.Name).raw(m.IdentityKey[:]).raw(m.SigningKey[:]).raw(m.VRFKey[:]).flag(m.CoinKey != nil)
	if m.CoinKey != nil {
		w = w.raw(m.CoinKey[:])
	}
	return w
}

const minMemberBytes = 4 + 3*32 + 1

func (r *reader) set() *Set {
	s := &Set{Epoch: r.u64(), Seed: r.hash()}
	s.Committee = sortition.Committee{N: r.num(), F: r.num(), Lambda: r.num(), W: r.num(), B: r.num()}
	text := r.text()
	faulty, err := sortition.ParseFaulty(text)
	r.check(err == nil && faulty.String() == text)
	s.Policy = sortition.Policy{Faulty: faulty, Security: r.num()}
	s.Rules = r.optionalRules()
	s.Members = list(r, minMemberBytes, (*reader).member)
	return s
}

func (r *reader) member() Member {
	m := Member{Name: r.text(), IdentityKey: r.key(), SigningKey: r.key(), VRFKey: r.key()}
	if r.flag() {
		m.CoinKey = new(threshold.PublicKey(r.key()))
	}
	return m
}
