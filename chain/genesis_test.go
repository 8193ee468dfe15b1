package chain

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/coincide-bft/coincide/sortition/threshold"
)

func TestAGenesisMeansTheSameHoweverItIsSaved(t *testing.T) {
	g := newFixture(t, 1, 4, GenesisOptions{}).genesis
	clean := must[[]byte](t)(json.MarshalIndent(g, "", "  "))
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(clean, &fields); err != nil {
		t.Fatal(err)
	}
	for name, saved := range map[string][]byte{
		"clean":          clean,
		"BOM":            append([]byte("\uFEFF"), clean...),
		"CRLF":           bytes.ReplaceAll(clean, []byte("\n"), []byte("\r\n\r\n")),
		"UTF-16":         must[[]byte](t)(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(clean)),
		"sorted keys":    must[[]byte](t)(json.Marshal(fields)),
		"upper-case hex": bytes.Replace(clean, []byte(g.Seed.String()), []byte(strings.ToUpper(g.Seed.String())), 1),
	} {
		if parsed, err := ParseGenesis(saved); err != nil || parsed.ID() != g.ID() {
			t.Errorf("%s: %v, or another chain id", name, err)
		}
	}
}

func TestAWrongGenesisNamesItsField(t *testing.T) {
	g := newFixture(t, 1, 4, GenesisOptions{}).genesis
	clean := string(must[[]byte](t)(json.Marshal(g)))
	key := g.Members[2].SigningKey.String()
	for _, c := range []struct{ old, new, want string }{
		{`"version":1`, `"version":2`, "version:"},
		{`"scheme":"`, `"scheme":"x`, "scheme:"},
		{`"protocol":"cks"`, `"protocol":"dp"`, "protocol:"},
		{`"protocol":"cks"`, `"protocol":"crain-strong"`, "coin_key:"},
		{`"protocol"`, `"protocoll"`, "protocoll"},
		{`"epoch":0`, `"epoch":1`, "epoch:"},
		{`"w":3`, `"w":2`, "committee:"},
		{`"n":4`, `"n":5`, "committee.n:"},
		{`"security":60`, `"security":0`, "policy.security:"},
		{`"digest_lag":4`, `"digest_lag":0`, "limits.digest_lag:"},
		{`"member1"`, `"member 1"`, "members[1].name:"},
		{`"member1"`, `"MEMBER0"`, "members[1].name:"},
		{key, key[2:], "members[2].signing_key"},
		{key, "01" + strings.Repeat("0", 62), "members[2].signing_key:"},
		{key, g.Members[0].VRFKey.String(), "members[2].signing_key:"},
	} {
		_, err := ParseGenesis([]byte(strings.Replace(clean, c.old, c.new, 1)))
		wantError(t, c.new, err, c.want)
	}
}

func TestCoinKeysMustMatchTheCards(t *testing.T) {
	cards := []Card{newFixture(t, 1, 1, GenesisOptions{}).card("alone")}
	_, err := NewGenesis(cards, GenesisOptions{CoinKeys: make([]threshold.PublicKey, 2)})
	wantError(t, "two coin keys", err, "2 coin keys for 1 cards")
}

func TestACardProvesEachKey(t *testing.T) {
	f := newFixture(t, 1, 1, GenesisOptions{})
	card, other := f.card("Zoë"), f.card("Zoë")
	must[Card](t)(ParseCard(must[[]byte](t)(json.Marshal(card))))
	for field, change := range map[string]func(*Card){
		"identity_signature": func(c *Card) { c.IdentitySignature = other.IdentitySignature },
		"signing_signature":  func(c *Card) { c.SigningSignature = other.SigningSignature },
		"vrf_proof":          func(c *Card) { c.VRFProof = other.VRFProof },
		"does not prove":     func(c *Card) { c.VRFKey = other.VRFKey },
	} {
		changed := card
		change(&changed)
		wantError(t, field, changed.Verify(), field)
	}
}
