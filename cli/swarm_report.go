package cli

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/testnet"
)

type swarmResult struct {
	Nodes    int        `json:"nodes"`
	Lambda   int        `json:"lambda"`
	W        int        `json:"w"`
	B        int        `json:"b"`
	Adaptive bool       `json:"adaptive"`
	Height   uint64     `json:"height"`
	Hash     chain.Hash `json:"hash"`
	Agreed   bool       `json:"agreed"`
	Txs      int        `json:"txs"`
	Fast     int        `json:"fast"`
	Slow     int        `json:"slow"`
	Empty    int        `json:"empty"`
	Votes    uint64     `json:"votes"`
	Bytes    uint64     `json:"bytes"`
	Speakers float64    `json:"speakers"` // in a step, on average
	Seconds  float64    `json:"seconds"`
}

// speakers counts the fast path's votes, and the steps that they were sent in. The blocks
// would not do for the latter: a node may show one before it has sent its own last vote.
type speakers struct {
	mu           sync.Mutex
	votes, steps int
	latest       [chain.Converge + 1]uint64 // height, by step
}

func (s *speakers) count(v *chain.Vote) {
	if v.Step > chain.Converge {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.votes++; v.Height > s.latest[v.Step] {
		s.steps, s.latest[v.Step] = s.steps+1, v.Height
	}
}

func (s *speakers) average() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return float64(s.votes) / float64(max(s.steps, 1))
}

// A tally prints node0's blocks as they land, and keeps the latest running totals.
type tally struct {
	mu     sync.Mutex
	totals []swarmResult // by height, rising
	quiet  bool          // a summary was printed, or the swarm just serves
}

// totalsKept is how far node0 may be ahead of the block that the summary describes.
const totalsKept = 1 << 16

func (t *tally) latest() (total swarmResult) {
	if len(t.totals) > 0 {
		total = t.totals[len(t.totals)-1]
	}
	return total
}

func (t *tally) shown() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.latest().Height
}

func (t *tally) reached(height uint64) bool { return t.shown() >= height }

func (t *tally) note(w io.Writer, text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintln(w, text)
}

// upTo stops the printing, and returns the totals at a height.
func (t *tally) upTo(height uint64) (total swarmResult) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.quiet = true
	if i := slices.IndexFunc(t.totals, func(r swarmResult) bool { return r.Height == height }); i >= 0 {
		total = t.totals[i]
	}
	return total
}

func (t *tally) add(w io.Writer, b *chain.Block, at time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	total, txs, path := t.latest(), b.TxCount()-len(b.Repeats), string(b.Outcome())
	total.Height, total.Txs = b.Height, total.Txs+txs
	switch b.Outcome() {
	case chain.Fast:
		total.Fast++
	case chain.Slow:
		total.Slow++
	case chain.Empty:
		total.Empty++
	}
	t.totals = append(t.totals[max(0, len(t.totals)-totalsKept):], total)
	if !t.quiet {
		fmt.Fprintf(w, "%6d  %s  %7d  %-5s  %7.3f s\n", b.Height, b.Hash().Short(), txs, path, at.Seconds())
	}
}

func (s *swarm) follow(ctx context.Context) (err error) {
	for b, ended := range s.survivors[0].Blocks(ctx, 1) {
		if err = ended; err == nil {
			s.tally.add(s.progress, b, time.Since(s.began))
		}
	}
	return err
}

func (s *swarm) printStart() {
	g := s.cluster.Genesis()
	c := g.Committee
	fmt.Fprintf(s.notes, "Chain %s: %s on loopback, running %s and bearing %d faulty.\n", g.ID().Short(), counted(c.N, "node"), g.Protocol, c.F)
	if len(s.faults) > 0 {
		var faulty []string
		for _, i := range slices.Sorted(maps.Keys(s.faults)) {
			faulty = append(faulty, fmt.Sprintf("%s (%s)", testnet.Name(i), s.faults[i]))
		}
		fmt.Fprintf(s.notes, "Byzantine: %s.\n", strings.Join(faulty, ", "))
	}
	if faulty := len(s.faults) + s.crash; faulty > c.F {
		fmt.Fprintf(s.notes, "With %d faulty nodes, nothing is promised.\n", faulty)
	}
	if s.serve {
		s.printAddresses()
	}
	fmt.Fprintf(s.progress, "\n%6s  %-12s  %7s  %-5s  %9s\n", "height", "hash", "txs", "path", "time")
}

func (s *swarm) printAddresses() {
	var b strings.Builder
	fmt.Fprintf(&b, "\nThe page is at %s/\n", s.survivors[0].URL())
	header := ""
	if s.needsToken {
		header = `-H "Authorization: Bearer $` + swarmTokenEnv + `" `
	}
	tx := "TRANSACTION"
	if !s.app.isOwn() {
		tx = "hello"
	}
	fmt.Fprintf(&b, "Submit with:   curl %s-d %s '%s/v1/tx?wait=commit'\n", header, tx, s.survivors[0].URL())
	for i, n := range s.survivors[1:min(len(s.survivors), 8)] {
		fmt.Fprintf(&b, "%-14s %s\n", testnet.Name(i+1)+":", n.URL())
	}
	fmt.Fprint(s.progress, b.String())
}

// printServing ends the list of blocks.
func (s *swarm) printServing() {
	s.tally.upTo(0)
	s.tally.note(s.progress, "\nCtrl-C stops the swarm.")
}

// printSummary returns disagreement, the reason for which the nodes did not agree.
func (s *swarm) printSummary(tip chain.Checkpoint, disagreement error) error {
	r, c := s.tally.upTo(tip.Height), s.cluster.Genesis().Committee
	r.Nodes, r.Lambda, r.W, r.B, r.Adaptive = c.N, c.Lambda, c.W, c.B, s.cluster.Genesis().Adaptive
	r.Height, r.Hash, r.Agreed, r.Seconds = tip.Height, tip.Hash, disagreement == nil, time.Since(s.began).Seconds()
	for _, n := range s.correct {
		stats := n.Stats()
		r.Votes, r.Bytes = r.Votes+stats.VotesSent, r.Bytes+stats.BytesSent
	}
	r.Speakers = s.spoke.average()
	if s.json {
		if err := printJSON(s.out, r); err != nil {
			return err
		}
	} else {
		s.printWords(r)
	}
	return disagreement
}

func (s *swarm) printWords(r swarmResult) {
	verdict := "hold the same chain"
	if len(s.survivors) == 1 {
		verdict = "holds the chain"
	}
	if !r.Agreed {
		verdict = "DO NOT hold the same chain"
	}
	sampling := "no sampling"
	if r.Lambda < r.Nodes {
		sampling = fmt.Sprintf("sampled, λ = %d, seats %s", r.Lambda, seating{adaptive: r.Adaptive}.kind())
	}
	fmt.Fprintf(s.out, "\n%s %s: %s with %s, in %.2f s.\n", counted(len(s.survivors), "correct node"), verdict,
		counted(int(r.Height), "block"), counted(r.Txs, "transaction"), r.Seconds)
	fmt.Fprintf(s.out, "  tip         %v\n", r.Hash)
	fmt.Fprintf(s.out, "  heights     %d fast, %d slow, %d empty\n", r.Fast, r.Slow, r.Empty)
	fmt.Fprintf(s.out, "  committees  %.1f of %d spoke in a step, on average (%s); a step needs %d\n", r.Speakers, r.Nodes, sampling, r.W)
	fmt.Fprintf(s.out, "  traffic     %s, %.2f MB\n", counted(int(r.Votes), "vote"), float64(r.Bytes)/1e6)
	if s.dir != "" {
		fmt.Fprintf(s.out, "  homes       %s\n", s.dir)
	}
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
