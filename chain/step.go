package chain

import (
	"fmt"
	"slices"
)

// Protocol names an agreement protocol.
type Protocol string

// The protocols. A chain runs on one of the first four.
const (
	CKS         Protocol = "cks"
	MMR         Protocol = "mmr"
	CrainWeak   Protocol = "crain-weak"
	CrainStrong Protocol = "crain-strong"
	Multivalued Protocol = "multivalued"
	DP          Protocol = "dp"
)

// BinaryProtocols lists the binary agreements that a genesis may name.
func BinaryProtocols() []Protocol { return []Protocol{CKS, MMR, CrainWeak, CrainStrong} }

// Step is one use of a committee. Its number is signed, and is part of the VRF
// input that samples the committee, so it never changes. Where a correct member
// may send two values, each value has a step of its own.
type Step uint8

// The steps of a height.
const (
	First Step = 1 + iota
	Second
	Init
	Converge
	Decide
)

// The steps of the coins.
const (
	CoinFirst Step = 8 + iota
	CoinSecond
	CoinShare
)

// The steps of the two approvers in a round of cks and mmr.
const (
	EstInit Step = 16 + iota
	EstEcho0
	EstEcho1
	EstOK
	PropInit
	PropEcho0
	PropEcho1
	PropEchoBottom
	PropOK
)

// The steps in a round of crain-weak: two SBV-broadcasts, and AUXSET between them.
// An AUXSET of [Bottom] stands for {0, 1}.
const (
	Stage0Val0 Step = 32 + iota
	Stage0Val1
	Stage0Aux
	AuxSet
	Stage1Val0
	Stage1Val1
	Stage1Aux
)

// The steps in a round of crain-strong.
const (
	SVal0 Step = 48 + iota
	SVal1
	Aux
)

// The steps of multivalued, before its binary agreement.
const (
	MultiInit Step = 56 + iota
	MultiConverge
)

// The steps in a phase of dp, whose number is the vote's round. A DPDecided of
// [Bottom] says that its sender has not decided.
const (
	DPValue Step = 64 + iota
	DPDecided
	DPFlip
)

// Phase groups the steps that share a gossip topic.
type Phase string

// The phases.
const (
	PhaseFirst    Phase = "first"
	PhaseSecond   Phase = "second"
	PhaseInit     Phase = "init"
	PhaseConverge Phase = "converge"
	PhaseBinary   Phase = "binary"
	PhaseCoin     Phase = "coin"
	PhaseDecide   Phase = "decide"
)

// Phases lists every phase.
func Phases() []Phase {
	return []Phase{PhaseFirst, PhaseSecond, PhaseInit, PhaseConverge, PhaseBinary, PhaseCoin, PhaseDecide}
}

// Bit is a value of a binary agreement.
type Bit uint8

// The binary values. Bottom is the papers' ⊥.
const (
	Zero Bit = iota
	One
	Bottom
)

// Value returns the bit as a vote's value.
func (b Bit) Value() Hash { return Hash{31: byte(b) + 1} }

// BitOf undoes [Bit.Value].
func BitOf(value Hash) (Bit, bool) {
	b := Bit(value[31] - 1)
	return b, b <= Bottom && b.Value() == value
}

// String returns "0", "1" or "⊥".
func (b Bit) String() string {
	if b == Bottom {
		return "⊥"
	}
	return fmt.Sprint(uint8(b))
}

// stepRule says what a valid vote in a step looks like.
type stepRule struct {
	name      string
	phase     Phase
	protocols []Protocol // nil: all
	bits      []Bit      // the values allowed; nil: any hash
	names     Step       // the step of the vote that it must carry, if any
	bound     bool       // its seats can be bound to values
}

var (
	onApprover = []Protocol{CKS, MMR}
	onVRFCoin  = []Protocol{CKS, MMR, CrainWeak}
	onWeak     = []Protocol{CrainWeak}
	onStrong   = []Protocol{CrainStrong}
	zeroOrOne  = []Bit{Zero, One}
	anyBit     = []Bit{Zero, One, Bottom}
)

var stepRules = withChoices([256]stepRule{
	First:    {name: "FIRST", phase: PhaseFirst},
	Second:   {name: "SECOND", phase: PhaseSecond, names: First},
	Init:     {name: "INIT", phase: PhaseInit, names: First},
	Converge: {name: "CONVERGE", phase: PhaseConverge},
	Decide:   {name: "DECIDE", phase: PhaseDecide},

	CoinFirst:  {name: "COIN-FIRST", phase: PhaseCoin, protocols: onVRFCoin},
	CoinSecond: {name: "COIN-SECOND", phase: PhaseCoin, protocols: onVRFCoin, names: CoinFirst},
	CoinShare:  {name: "COIN-SHARE", phase: PhaseCoin, protocols: []Protocol{CrainWeak, CrainStrong}},

	EstInit:        {name: "EST-INIT", phase: PhaseBinary, protocols: onApprover, bits: zeroOrOne},
	EstEcho0:       {name: "EST-ECHO-0", phase: PhaseBinary, protocols: onApprover, bits: []Bit{Zero}},
	EstEcho1:       {name: "EST-ECHO-1", phase: PhaseBinary, protocols: onApprover, bits: []Bit{One}},
	EstOK:          {name: "EST-OK", phase: PhaseBinary, protocols: onApprover, bits: zeroOrOne},
	PropInit:       {name: "PROP-INIT", phase: PhaseBinary, protocols: onApprover, bits: anyBit},
	PropEcho0:      {name: "PROP-ECHO-0", phase: PhaseBinary, protocols: onApprover, bits: []Bit{Zero}},
	PropEcho1:      {name: "PROP-ECHO-1", phase: PhaseBinary, protocols: onApprover, bits: []Bit{One}},
	PropEchoBottom: {name: "PROP-ECHO-BOTTOM", phase: PhaseBinary, protocols: onApprover, bits: []Bit{Bottom}},
	PropOK:         {name: "PROP-OK", phase: PhaseBinary, protocols: onApprover, bits: anyBit},

	Stage0Val0: {name: "STAGE0-VAL-0", phase: PhaseBinary, protocols: onWeak, bits: []Bit{Zero}},
	Stage0Val1: {name: "STAGE0-VAL-1", phase: PhaseBinary, protocols: onWeak, bits: []Bit{One}},
	Stage0Aux:  {name: "STAGE0-AUX", phase: PhaseBinary, protocols: onWeak, bits: zeroOrOne},
	AuxSet:     {name: "AUXSET", phase: PhaseBinary, protocols: onWeak, bits: anyBit},
	Stage1Val0: {name: "STAGE1-VAL-0", phase: PhaseBinary, protocols: onWeak, bits: []Bit{Zero}},
	Stage1Val1: {name: "STAGE1-VAL-1", phase: PhaseBinary, protocols: onWeak, bits: []Bit{One}},
	Stage1Aux:  {name: "STAGE1-AUX", phase: PhaseBinary, protocols: onWeak, bits: anyBit},

	SVal0: {name: "S-VAL-0", phase: PhaseBinary, protocols: onStrong, bits: []Bit{Zero}},
	SVal1: {name: "S-VAL-1", phase: PhaseBinary, protocols: onStrong, bits: []Bit{One}},
	Aux:   {name: "AUX", phase: PhaseBinary, protocols: onStrong, bits: zeroOrOne},

	// These two protocols run once, under the genesis of any other.
	MultiInit:     {name: "MULTI-INIT", phase: PhaseInit},
	MultiConverge: {name: "MULTI-CONVERGE", phase: PhaseConverge},
	DPValue:       {name: "DP-VALUE", phase: PhaseBinary, bits: zeroOrOne},
	DPDecided:     {name: "DP-DECIDED", phase: PhaseBinary, bits: anyBit},
	DPFlip:        {name: "DP-FLIP", phase: PhaseCoin, bits: zeroOrOne},
})

// String returns the step's name, such as "CONVERGE".
func (s Step) String() string {
	if name := stepRules[s].name; name != "" {
		return name
	}
	return fmt.Sprintf("step %d", uint8(s))
}

// Phase returns the step's phase, or "" for an unknown step.
func (s Step) Phase() Phase { return stepRules[s].phase }

// HasRounds reports whether the step recurs in rounds. In the others the round is 0.
func (s Step) HasRounds() bool { return s.Phase() == PhaseBinary || s.Phase() == PhaseCoin }

// MarshalText implements [encoding.TextMarshaler].
func (s Step) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Step) UnmarshalText(text []byte) error {
	i := slices.IndexFunc(stepRules[:], func(r stepRule) bool { return r.name != "" && r.name == string(text) })
	if i < 0 {
		return fmt.Errorf("unknown step %.40q", text)
	}
	*s = Step(i)
	return nil
}

// admits checks all that the step alone says about a vote.
func (s Step) admits(protocol Protocol, round uint32, value Hash) error {
	rule := &stepRules[s]
	switch {
	case rule.name == "" || rule.protocols != nil && !slices.Contains(rule.protocols, protocol):
		return fmt.Errorf("%s has no %v", protocol, s)
	case round != 0 && !s.HasRounds():
		return fmt.Errorf("%v has no round %d", s, round)
	}
	if bit, ok := BitOf(value); rule.bits != nil && (!ok || !slices.Contains(rule.bits, bit)) {
		return fmt.Errorf("%v cannot have the value %v", s, value)
	}
	return nil
}
