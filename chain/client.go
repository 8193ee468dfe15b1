package chain

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// Client is a light client. It needs the block that ended each epoch, in order, and
// no other. It is not safe for concurrent use.
//
// It trusts every past member set: their keys could certify another history.
// [VerifyHistory] with a [Checkpoint] ends that trust.
type Client struct {
	epochs []epoch
	last   Checkpoint
	// After [VerifyHistory] with a checkpoint: its height, and the hashes of the blocks
	// known to lead to it. No other block up to that height is believed.
	trusted Checkpoint
	linked  map[Hash]bool
	// The member sets from epoch 1 up to this one, exclusive, rest on old keys alone.
	firstVouched uint64
}

type epoch struct {
	*Verifier
	after Checkpoint // the block that ended the epoch before
}

// NewClient returns a client that knows the first member set.
func NewClient(g *Genesis) *Client {
	first := NewVerifier(g, &g.Set)
	start := Checkpoint{Hash: first.chainID}
	return &Client{epochs: []epoch{{first, start}}, last: start}
}

// Set returns the latest member set that the client knows.
func (c *Client) Set() *Set { return c.epochs[len(c.epochs)-1].set }

// Verify checks a block, and learns the next member set if the block ends an epoch.
// It also holds the block against the last one that it verified, if they touch.
//
// It does not check Repeats, which only a node with the history can: a light client
// learns that a transaction is in a block ([Block.AllTxs]), not that it was applied.
// Likewise it checks the header's Time, but not the ChainTime behind [Block.Timestamp].
func (c *Client) Verify(b *Block) error {
	vf, err := c.verifierOf(&b.Header)
	if err != nil {
		return err
	}
	if err := cmp.Or(vf.Block(b), c.last.Admits(&b.Header)); err != nil {
		return err
	}
	c.last = Checkpoint{b.Height, b.Hash()}
	if b.NewSet != nil && b.NewSet.Epoch == uint64(len(c.epochs)) {
		c.epochs = append(c.epochs, epoch{c.epochs[0].forSet(b.NewSet), c.last})
	}
	if c.linked[c.last.Hash] {
		c.link(b)
	}
	return nil
}

// VerifyTx checks that the transaction with this id is in a final block.
func (c *Client) VerifyTx(txID Hash, proof *TxProof) error {
	vf, err := c.verifierOf(&proof.Header)
	if err != nil {
		return err
	}
	return cmp.Or(proof.includes(txID), vf.Certificate(&proof.Header, &proof.Certificate))
}

// VerifyEvidence checks evidence of equivocation, and returns the member that it convicts.
//
// With a trusted block, it refuses evidence of an earlier epoch whose member set neither
// the genesis nor a linked block names: old keys could have put any name beside any key.
func (c *Client) VerifyEvidence(e Evidence) (Member, error) {
	if e.Epoch >= uint64(len(c.epochs)) {
		return Member{}, c.unknownEpoch("the evidence", e.Epoch)
	}
	if e.Epoch > 0 && e.Epoch < c.firstVouched {
		return Member{}, fmt.Errorf("the trusted block %d does not vouch for the members of epoch %d; "+
			"give every block back to the last but one of that epoch, or trust an earlier block", c.trusted.Height, e.Epoch)
	}
	vf := c.epochs[e.Epoch]
	if err := cmp.Or(vf.rules.Known(), vf.Evidence(e)); err != nil {
		return Member{}, err
	}
	return vf.set.Members[e.Signer], nil
}

func (c *Client) verifierOf(h *Header) (*Verifier, error) {
	if id := c.epochs[0].chainID; h.ChainID != id {
		return nil, fmt.Errorf("block %d is of chain %v, but the genesis is of %v", h.Height, h.ChainID, id)
	}
	if err := c.checkTrusted(h); err != nil {
		return nil, err
	}
	if h.Epoch >= uint64(len(c.epochs)) {
		return nil, c.unknownEpoch(fmt.Sprint("block ", h.Height), h.Epoch)
	}
	e := c.epochs[h.Epoch]
	if err := e.rules.Known(); err != nil {
		return nil, fmt.Errorf("block %d: %w", h.Height, err)
	}
	if h.Height <= e.after.Height {
		return nil, fmt.Errorf("block %d is certified by the members of epoch %d, which began after block %d", h.Height, h.Epoch, e.after.Height)
	}
	if later := c.epochs[h.Epoch+1:]; len(later) > 0 {
		end := later[0].after
		if h.Height > end.Height {
			return nil, fmt.Errorf("block %d is certified by the members of epoch %d, which ended with block %d", h.Height, h.Epoch, end.Height)
		}
		if h.Hash() != end.Hash && (h.Height == end.Height || h.NextSet != e.setHash) {
			return nil, fmt.Errorf("block %d contradicts block %d, which ended epoch %d", h.Height, end.Height, h.Epoch)
		}
	}
	return e.Verifier, e.after.Admits(h)
}

// checkTrusted holds a header against the trusted block, if there is one.
func (c *Client) checkTrusted(h *Header) error {
	if c.linked == nil {
		return nil
	}
	if h.Height < c.trusted.Height && !c.linked[h.Hash()] {
		return fmt.Errorf("block %d is older than the trusted block %d; give every block between them too", h.Height, c.trusted.Height)
	}
	return c.trusted.Admits(h)
}

// link takes in a verified block that is, or leads to, the trusted one. Its hash fixes its
// parent and the member set of the next height. It does not fix the set that certified it,
// which is another one if the block ends an epoch.
func (c *Client) link(b *Block) {
	c.linked[b.Parent] = true
	next := b.Epoch
	if b.NewSet != nil {
		next = b.NewSet.Epoch
	}
	c.firstVouched = min(c.firstVouched, next)
}

// Vouches reports whether the client stands for a verified block's content. It does not
// for one that ended an epoch before the trusted block and is not linked to it.
func (c *Client) Vouches(h *Header) bool { return c.checkTrusted(h) == nil }

func (c *Client) unknownEpoch(what string, epoch uint64) error {
	return fmt.Errorf("%s is of epoch %d; first give the block that ended epoch %d", what, epoch, len(c.epochs)-1)
}

// Checkpoint names a block. Its text form is HEIGHT:HASH.
type Checkpoint struct {
	Height uint64
	Hash   Hash
}

// String returns HEIGHT:HASH.
func (c Checkpoint) String() string { return fmt.Sprintf("%d:%v", c.Height, c.Hash) }

// MarshalText implements [encoding.TextMarshaler].
func (c Checkpoint) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler]. It also takes a height and a hash as
// the commands print them: with spaces between, and perhaps "Height" or "Block" before.
func (c *Checkpoint) UnmarshalText(text []byte) error {
	words := strings.FieldsFunc(string(text), func(r rune) bool { return r == ':' || unicode.IsSpace(r) })
	if len(words) > 0 && (strings.EqualFold(words[0], "height") || strings.EqualFold(words[0], "block")) {
		words = words[1:]
	}
	if len(words) == 1 && len(words[0]) < len(c.Hash) {
		words = append(words, "") // a height, whose hash is missing
	}
	if len(words) != 2 {
		return fmt.Errorf("want HEIGHT:HASH, both as 'coincide status' shows them, not %.100q", text)
	}
	height, hash := words[0], words[1]
	var err error
	if c.Height, err = strconv.ParseUint(height, 10, 64); err != nil || c.Height == 0 {
		return fmt.Errorf("want HEIGHT:HASH with a height from 1, not %.100q", text)
	}
	if c.Hash, err = ParseHash(hash); err != nil {
		return fmt.Errorf("the hash of HEIGHT:HASH: %w", err)
	}
	return nil
}

// Admits returns an error if h is another block at the checkpoint's height, or the
// child of one.
func (c Checkpoint) Admits(h *Header) error {
	if h.Height == c.Height && h.Hash() != c.Hash || h.Height == c.Height+1 && h.Parent != c.Hash {
		return fmt.Errorf("block %d is of a history without block %v", h.Height, c)
	}
	return nil
}

// VerifyHistory checks blocks, given in any order, and returns a client that has
// seen them.
//
// With a trusted checkpoint, that block must be among them. Each earlier one must
// then lead to it by an unbroken line of parents, or else end an epoch: such a block
// serves only to pass on a member set, and may be invented, as may that set unless a
// linked block names it. The client goes on refusing any other block or proof from
// before the trusted one, and evidence against such a set.
func VerifyHistory(g *Genesis, trusted *Checkpoint, blocks []*Block) (*Client, error) {
	blocks = slices.SortedStableFunc(slices.Values(blocks), func(a, b *Block) int { return cmp.Compare(a.Height, b.Height) })
	c := NewClient(g)
	for _, b := range blocks {
		if err := c.Verify(b); err != nil {
			return nil, err
		}
	}
	if trusted == nil {
		return c, nil
	}
	at := slices.IndexFunc(blocks, func(b *Block) bool { return b.Height == trusted.Height })
	if at < 0 {
		return nil, fmt.Errorf("the trusted block %v is not among the blocks", trusted)
	}
	if err := trusted.Admits(&blocks[at].Header); err != nil {
		return nil, err
	}
	c.trusted, c.linked, c.firstVouched = *trusted, map[Hash]bool{}, uint64(len(c.epochs))
	c.link(blocks[at])
	for _, b := range slices.Backward(blocks[:at]) {
		if err := c.checkTrusted(&b.Header); err == nil {
			c.link(b)
		} else if b.NewSet == nil {
			return nil, err
		}
	}
	return c, nil
}
