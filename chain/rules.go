package chain

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/coincide-bft/coincide/sortition"
)

// MaxOverlap is the most heights that a chain may have in flight. A change that the next
// block approves takes effect three heights after that block at the earliest, so the
// members of these heights are known.
const MaxOverlap = 3

// Rules are what the members of an epoch must agree on, apart from who they are.
type Rules struct {
	Limits Limits `json:"limits"`
	// Overlap is how many heights past its last block a node may vote in.
	Overlap int `json:"overlap"`
	// Adaptive binds seats to values, so that a sampled committee stays safe when its
	// members are corrupted after they have spoken. It changes nothing where every member
	// has a seat. Only cks can have it, and it cannot be turned off.
	Adaptive bool `json:"adaptive"`
	// ClockDrift, unless it is zero, makes a member put off judging a proposal while its time
	// is further ahead of the member's clock than this. See [Block.Timestamp].
	ClockDrift Drift `json:"clock_drift,omitempty"`
	// Extra is empty unless a later release has added to the rules.
	Extra ExtraRules `json:"extra,omitempty"`
}

// Rules returns those of the verifier's epoch.
func (vf *Verifier) Rules() Rules { return vf.rules }

// RulesOf returns the rules of a member set of g's chain.
func (g *Genesis) RulesOf(set *Set) Rules {
	if set.Rules != nil {
		return *set.Rules
	}
	return g.firstRules()
}

func (g *Genesis) firstRules() Rules {
	return Rules{Limits: g.Limits, Overlap: cmp.Or(g.Overlap, 1), Adaptive: g.Adaptive, ClockDrift: g.ClockDrift}
}

// Risk returns the risks of a committee with the kind of seats that r has.
func (r Rules) Risk(c sortition.Committee) sortition.Risk {
	if r.Adaptive {
		return c.AdaptiveRisk(sortition.TryBits)
	}
	return c.Risk()
}

// With returns the rules with those fields of edit that are not zero. Where edit leaves
// them out, batch_bytes rises to hold a transaction, and block_bytes to hold a batch.
func (r Rules) With(edit Rules) Rules {
	l, e := &r.Limits, edit.Limits
	l.TxBytes = cmp.Or(e.TxBytes, l.TxBytes)
	if l.BatchBytes < l.TxBytes+TxOverhead+BatchOverhead {
		l.BatchBytes = l.TxBytes + batchHeadroom
	}
	l.BatchBytes = cmp.Or(e.BatchBytes, l.BatchBytes)
	l.BlockBytes = cmp.Or(e.BlockBytes, max(l.BlockBytes, l.BatchBytes))
	l.BlockBatches = cmp.Or(e.BlockBatches, l.BlockBatches)
	l.PayloadBytes = cmp.Or(e.PayloadBytes, l.PayloadBytes)
	l.RepeatWindow = cmp.Or(e.RepeatWindow, l.RepeatWindow)
	l.DigestLag = cmp.Or(e.DigestLag, l.DigestLag)
	r.Adaptive = r.Adaptive || edit.Adaptive
	r.ClockDrift = cmp.Or(edit.ClockDrift, r.ClockDrift).orZero()
	r.Overlap, r.Extra = cmp.Or(edit.Overlap, r.Overlap), cmp.Or(edit.Extra, r.Extra)
	return r
}

func (r Rules) validate(protocol Protocol) error {
	if err := cmp.Or(r.Limits.validate(), r.ClockDrift.validate()); err != nil {
		return err
	}
	if r.Overlap < 1 || r.Overlap > MaxOverlap {
		return fmt.Errorf("overlap: want 1 to %d, not %d", MaxOverlap, r.Overlap)
	}
	if r.Overlap > r.Limits.DigestLag {
		return fmt.Errorf("overlap: want at most digest_lag, which is %d, not %d", r.Limits.DigestLag, r.Overlap)
	}
	if r.Adaptive && protocol != CKS {
		return fmt.Errorf("adaptive: only %s has seats to bind; in %s every member speaks in every step", CKS, protocol)
	}
	_, err := r.Extra.names()
	return err
}

// follows checks that r may take the place of the current rules.
func (r Rules) follows(current Rules, protocol Protocol) error {
	const (
		fixed  = "limits.%s: it is %d for the life of the chain, and cannot become %d"
		rising = "limits.%s: it can only rise, so want %d or more, not %d"
	)
	switch l, was := r.Limits, current.Limits; {
	case r == current:
		return nil
	case l.RepeatWindow != was.RepeatWindow:
		return fmt.Errorf(fixed, "repeat_window", was.RepeatWindow, l.RepeatWindow)
	case l.DigestLag != was.DigestLag:
		return fmt.Errorf(fixed, "digest_lag", was.DigestLag, l.DigestLag)
	case l.TxBytes < was.TxBytes:
		return fmt.Errorf(rising, "tx_bytes", was.TxBytes, l.TxBytes)
	case l.BatchBytes < was.BatchBytes:
		return fmt.Errorf(rising, "batch_bytes", was.BatchBytes, l.BatchBytes)
	case current.Adaptive && !r.Adaptive:
		return errors.New("adaptive: seats that are bound to values cannot become static")
	}
	return r.validate(protocol)
}

// Known returns an [*UnknownRulesError] if this release cannot follow the rules.
func (r Rules) Known() error {
	names, err := r.Extra.names()
	if len(names) > 0 {
		return &UnknownRulesError{names}
	}
	return err
}

// UnknownRulesError says that a chain has rules that came with a later release.
type UnknownRulesError struct{ Names []string }

func (e *UnknownRulesError) Error() string {
	return fmt.Sprintf("the chain's new rules have %s, which this release does not know; upgrade it", strings.Join(e.Names, " and "))
}

// ExtraRules is a run of entries in their binary form: each is a name and a value, and
// the names rise. A rule that a later release adds is one entry, which is left out while
// the rule is off. The text form is hex.
//
// Every release must count the same approvals. So whoever knows an entry checks its value
// before approving it and before following it, but never in [Verifier.Change].
type ExtraRules string

const maxExtraBytes = 1 << 10

var ruleName = regexp.MustCompile(`^[a-z][a-z0-9_]{0,31}$`)

func (e ExtraRules) names() ([]string, error) {
	if e == "" {
		return nil, nil
	}
	return parse("list of extra rules", []byte(e), func(r *reader) (names []string) {
		r.check(len(e) <= maxExtraBytes)
		for last := ""; !r.rest.Empty(); {
			name, _ := r.text(), r.blob()
			r.check(name > last && ruleName.MatchString(name))
			names, last = append(names, name), name
		}
		return names
	})
}

// MarshalText implements [encoding.TextMarshaler].
func (e ExtraRules) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, []byte(e)), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (e *ExtraRules) UnmarshalText(text []byte) error {
	if len(text) > 2*maxExtraBytes {
		return fmt.Errorf("want at most %d hex digits, not %d", 2*maxExtraBytes, len(text))
	}
	data := make([]byte, (len(text)+1)/2)
	err := unhex(data, text)
	*e = ExtraRules(data)
	return err
}

// nextRules checks the rules of the set that is to follow the verifier's.
func (vf *Verifier) nextRules(next *Set) error {
	if next.Rules != nil && *next.Rules == vf.genesis.firstRules() {
		return errors.New("a set that has the genesis's rules must leave them out")
	}
	return vf.genesis.RulesOf(next).follows(vf.rules, vf.Protocol())
}

func (w writer) limits(l Limits) writer {
	return w.num(l.TxBytes).num(l.BatchBytes).num(l.BlockBatches).num(l.BlockBytes).num(l.PayloadBytes).
		num(l.RepeatWindow).num(l.DigestLag)
}

// rulesMarker stands where a set without rules has its count of members, so the first
// release cannot read a set that has them.
const rulesMarker = -1

func (w writer) optionalRules(r *Rules) writer {
	if r == nil {
		return w
	}
	return w.num(rulesMarker).limits(r.Limits).num(r.Overlap).flag(r.Adaptive).u64(uint64(r.ClockDrift)).text(string(r.Extra))
}

func (r *reader) optionalRules() *Rules {
	if ahead := *r; ahead.num() != rulesMarker {
		return nil
	}
	r.num()
	limits := Limits{r.num(), r.num(), r.num(), r.num(), r.num(), r.num(), r.num()}
	return &Rules{limits, r.num(), r.flag(), Drift(r.u64()), ExtraRules(r.text())}
}
