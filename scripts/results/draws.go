package main

import (
	"fmt"
	"math/rand/v2"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/sortition"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

// A lottery draws the seats of CONVERGE as the members of a chain do, with the real VRF.
// Its first F members are the faulty ones.
type lottery struct {
	genesis *chain.Genesis
	signers []chain.Signer
}

// remembering evaluates each input once, so that more sizes of committee cost little.
type remembering struct {
	chain.Signer
	outputs map[string]vrf.Output
}

func (r remembering) Evaluate(alpha []byte) vrf.Output {
	output, known := r.outputs[string(alpha)]
	if !known {
		output = r.Signer.Evaluate(alpha)
		r.outputs[string(alpha)] = output
	}
	return output
}

func newLottery(n int, kind seats) (*lottery, error) {
	random := rand.NewChaCha8([32]byte{})
	l, cards := new(lottery), make([]chain.Card, n)
	for i := range cards {
		keys, err := keystore.Generate(random)
		if err != nil {
			return nil, err
		}
		if cards[i], err = chain.NewCard(fmt.Sprint("node", i), keys); err != nil {
			return nil, err
		}
		l.signers = append(l.signers, remembering{keys, map[string]vrf.Output{}})
	}
	var err error
	if l.genesis, err = chain.NewGenesis(cards, chain.GenesisOptions{Random: random}); err != nil {
		return nil, err
	}
	l.genesis.Adaptive = kind == bound
	return l, nil
}

// failures counts committees.
type failures struct{ stalls, forks int }

// draw seats a committee at each of some heights. A correct member draws for one of two
// values. The faulty ones draw for so many tries to get each of two others.
func (l *lottery) draw(c sortition.Committee, heights, tries int) (failed failures) {
	set := l.genesis.Set
	set.Committee = c
	verifier, voters := chain.NewVerifier(l.genesis, &set), make([]*chain.Voter, c.N)
	for i := range voters {
		voters[i] = verifier.Voter(l.signers[i])
	}
	faulty, correct := voters[:c.F], voters[c.F:]
	for height := range uint64(heights) {
		slot := chain.Slot{Height: height + 1, Step: chain.Converge}
		half := len(correct) / 2
		h := seated(correct[:half], slot, chain.Hash{1}) + seated(correct[half:], slot, chain.Hash{2})
		y1, y2 := grind(faulty, slot, chain.Hash{3}, tries), grind(faulty, slot, chain.Hash{4}, tries)
		if h < c.W {
			failed.stalls++
		}
		if h+y1+y2 >= 2*c.W || y1 > c.B {
			failed.forks++
		}
	}
	return failed
}

// grind returns the most seats that the voters get for any of up to 256 variants of a value.
func grind(voters []*chain.Voter, slot chain.Slot, value chain.Hash, tries int) (most int) {
	for try := range tries {
		value[len(value)-1] = byte(try)
		most = max(most, seated(voters, slot, value))
	}
	return most
}

func seated(voters []*chain.Voter, slot chain.Slot, value chain.Hash) (count int) {
	for _, voter := range voters {
		if voter.SeatedFor(slot, value) {
			count++
		}
	}
	return count
}
