package chain

import (
	"fmt"
	"slices"
	"testing"
)

// A history is a chain in its fourth epoch, with the verifier of each.
type history struct {
	*fixture
	epochs []*Verifier
	ends   []uint64
}

func newHistory(t *testing.T) *history {
	h := &history{fixture: newFixture(t, 1, 4, GenesisOptions{})}
	for i := range 3 {
		h.epochs = append(h.epochs, h.state.Current())
		h.enact(Edit{Add: new(h.card(fmt.Sprint("newcomer", i)))})
		h.commit()
	}
	h.epochs, h.ends = append(h.epochs, h.state.Current()), h.state.EpochEnds()
	return h
}

func (h *history) block(height uint64) *Block { return h.blocks[height-1] }

// trusting returns a client that trusts the block at a height, and has the given blocks too.
func (h *history) trusting(height uint64, blocks ...*Block) *Client {
	h.t.Helper()
	return must[*Client](h.t)(VerifyHistory(h.genesis, &Checkpoint{height, h.block(height).Hash()}, blocks))
}

// span returns the blocks between two heights, inclusive, and all that ended an epoch.
func (h *history) span(from, to uint64) []*Block {
	return slices.DeleteFunc(slices.Clone(h.blocks), func(b *Block) bool {
		return b.NewSet == nil && (b.Height < from || b.Height > to)
	})
}

// doubleVote returns evidence against the first member of a set.
func (h *history) doubleVote(vf *Verifier) Evidence {
	voter, slot := vf.Voter(h.keys[vf.Set().Members[0].SigningKey]), Slot{Height: 1, Step: Converge}
	return NewEvidence(voter.Cast(slot, Hash{1}), voter.Cast(slot, Hash{2}))
}

// convicting returns the epochs whose true evidence the client accepts.
func (h *history) convicting(c *Client) (epochs []int) {
	h.t.Helper()
	for epoch, vf := range h.epochs {
		if _, err := c.VerifyEvidence(h.doubleVote(vf)); err == nil {
			epochs = append(epochs, epoch)
		} else {
			wantError(h.t, "evidence", err, fmt.Sprint("does not vouch for the members of epoch ", epoch))
		}
	}
	return epochs
}

func TestEvidenceNeedsASetThatTheTrustedBlockVouchesFor(t *testing.T) {
	h := newHistory(t)
	tip := uint64(len(h.blocks))
	for name, c := range map[string]struct {
		from, trusted uint64
		want          []int
	}{
		"the trusted block alone":         {tip, tip, []int{0, 3}},
		"linked to an epoch's last":       {h.ends[2], tip, []int{0, 3}},
		"linked to the last but one":      {h.ends[2] - 1, tip, []int{0, 2, 3}},
		"linked through a whole epoch":    {h.ends[1] - 1, tip, []int{0, 1, 2, 3}},
		"linked to the genesis":           {1, tip, []int{0, 1, 2, 3}},
		"later epochs":                    {h.ends[1] + 1, h.ends[1] + 1, []int{0, 2, 3}},
		"the trusted block ends an epoch": {h.ends[1], h.ends[1], []int{0, 2, 3}},
		"the same, with its parent":       {h.ends[1] - 1, h.ends[1], []int{0, 1, 2, 3}},
		"a trusted block of epoch 0":      {1, 1, []int{0, 1, 2, 3}},
	} {
		if got := h.convicting(h.trusting(c.trusted, h.span(c.from, c.trusted)...)); !slices.Equal(got, c.want) {
			t.Errorf("%s: evidence holds in the epochs %v, want %v", name, got, c.want)
		}
	}
	if got := h.convicting(must[*Client](t)(VerifyHistory(h.genesis, nil, h.span(0, 0)))); len(got) != len(h.epochs) {
		t.Errorf("with no trusted block, evidence holds only in the epochs %v", got)
	}
}

func TestBlocksGivenLaterExtendWhatIsVouchedFor(t *testing.T) {
	h := newHistory(t)
	tip := uint64(len(h.blocks))
	client := h.trusting(tip, h.span(tip, tip)...)
	for height := tip - 1; height >= h.ends[2]-1; height-- {
		if err := client.Verify(h.block(height)); err != nil {
			t.Fatal(err)
		}
	}
	if got := h.convicting(client); !slices.Equal(got, []int{0, 2, 3}) {
		t.Errorf("evidence holds in the epochs %v", got)
	}
}

// The founders invent an epoch 1 in which their first key has another name. They end it
// with the true block, under a certificate of their own, which its hash does not cover.
func TestAnInventedEpochProvesNothing(t *testing.T) {
	h := newHistory(t)
	renamed := *h.epochs[1].Set()
	renamed.Members = slices.Clone(renamed.Members)
	renamed.Members[0].Name = "innocent"
	invented := NewVerifier(h.genesis, &renamed)

	opening := *h.block(h.ends[0])
	opening.NewSet, opening.NextSet = &renamed, renamed.Hash()
	opening.Batches = []*Batch{h.batch(0, nil, "invented")}
	opening.BodyRoot = opening.Body().Root()
	opening.Certificate = h.certify(h.epochs[0], &opening.Header, Converge)
	closing := *h.block(h.ends[1])
	closing.Certificate = h.certify(invented, &closing.Header, Converge)
	blocks := []*Block{&opening, &closing, h.block(h.ends[1] + 1)}
	slander, proof := h.doubleVote(invented), must[*TxProof](t)(opening.Prove(0))

	credulous := must[*Client](t)(VerifyHistory(h.genesis, nil, blocks))
	if m, err := credulous.VerifyEvidence(slander); err != nil || m.Name != "innocent" {
		t.Fatalf("the forgery does not fool a client without a trusted block: %v", err)
	}
	for _, height := range []uint64{h.ends[1], h.ends[1] + 1} {
		client := h.trusting(height, blocks...)
		_, err := client.VerifyEvidence(slander)
		wantError(t, "the evidence", err, "does not vouch for the members of epoch 1")
		wantError(t, "the transaction", client.VerifyTx(TxID([]byte("invented")), proof), "older than the trusted block")
		rival := h.block(height).Header
		rival.Time++
		if client.Vouches(&opening.Header) || client.Vouches(&rival) || client.Set().Hash() != h.epochs[2].Set().Hash() {
			t.Errorf("trusting block %d, the client stands for something invented", height)
		}
	}
}
