package chain

import (
	"errors"
	"fmt"

	"github.com/coincide-bft/coincide/internal/textfile"
	"github.com/coincide-bft/coincide/sortition/vrf"
)

// Card is what an operator hands out to be made a member. It is public, and proves
// that whoever chose the name holds all three keys.
type Card struct {
	Member
	IdentitySignature Signature `json:"identity_signature"`
	SigningSignature  Signature `json:"signing_signature"`
	VRFProof          Proof     `json:"vrf_proof"`
}

// CardSigner holds all three of a member's secret keys. keystore.Keys is one.
type CardSigner interface {
	Signer
	IdentityPublic() [32]byte
	VRFPublic() [32]byte
	SignIdentity(message []byte) [64]byte
}

// NewCard makes the card for keys under a name.
func NewCard(name string, keys CardSigner) (Card, error) {
	if err := CheckName(name); err != nil {
		return Card{}, err
	}
	m := Member{Name: name, IdentityKey: keys.IdentityPublic(), SigningKey: keys.SigningPublic(), VRFKey: keys.VRFPublic()}
	message := cardMessage(&m)
	_, proof := keys.Prove(message)
	return Card{m, keys.SignIdentity(message), keys.Sign(message), proof[:]}, nil
}

// ParseCard reads and checks a member.json, in any common text encoding.
func ParseCard(data []byte) (Card, error) {
	var c Card
	if err := textfile.JSON(data, &c); err != nil {
		return Card{}, err
	}
	return c, c.Verify()
}

// Verify checks that the card proves its keys.
func (c *Card) Verify() error { return c.verify(&ed25519Crypto{}) }

func (c *Card) verify(crypto Crypto) error {
	if c.CoinKey != nil {
		return errors.New("coin_key: a card has none, since coin keys are dealt with the genesis")
	}
	if err := c.validate(); err != nil {
		return err
	}
	message := cardMessage(&c.Member)
	unproven := func(field string) error {
		return fmt.Errorf("%s: the card of %s does not prove its keys; it was changed after `coincide init` made it", field, c.Name)
	}
	if !crypto.Signatures([]Claim{{c.IdentityKey, message, c.IdentitySignature}}) {
		return unproven("identity_signature")
	}
	if !crypto.Signatures([]Claim{{c.SigningKey, message, c.SigningSignature}}) {
		return unproven("signing_signature")
	}
	if len(c.VRFProof) != len(vrf.Proof{}) {
		return unproven("vrf_proof")
	}
	if _, ok := crypto.Output(c.VRFKey, message, vrf.Proof(c.VRFProof)); !ok {
		return unproven("vrf_proof")
	}
	return nil
}

func cardMessage(m *Member) []byte { return tagged("card").member(m) }

func (w writer) card(c *Card) writer {
	return w.member(&c.Member).raw(c.IdentitySignature[:]).raw(c.SigningSignature[:]).proof(c.VRFProof)
}

func (r *reader) card() Card { return Card{r.member(), r.signature(), r.signature(), r.proof()} }
