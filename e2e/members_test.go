package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/keystore"
	"github.com/coincide-bft/coincide/node"
)

// approve has just enough of the members approve a change, and waits for its epoch.
func approve(members []*process, change string, epoch uint64) {
	for _, p := range members[:len(members)-(len(members)-1)/3] {
		p.await("is in the epoch before", func(s node.Status) bool { return s.Epoch == epoch-1 })
		p.coincide("members %s --home %s", change, p.home)
	}
	members[0].await("is in the new epoch", func(s node.Status) bool { return s.Epoch == epoch })
}

func TestFourGrowToSevenAndNoFounderStays(t *testing.T) {
	t.Parallel()
	d, founders := newNetwork(t, 4)
	startAll(founders...)
	var newcomers []*process
	for i := range 4 {
		newcomers = append(newcomers, d.newcomer(4+i, fmt.Sprint("new", i), founders[0]))
		newcomers[i].start()
	}
	newcomers[0].await("says why it waits", func(s node.Status) bool { return s.Role == node.Observer && strings.Contains(s.Reason, "approved") })
	load := startLoad(t, slices.Concat(founders, newcomers)...)

	members, epoch := slices.Clone(founders), uint64(0)
	change := func(command string, in, out *process) {
		epoch++
		approve(members, command, epoch)
		if in != nil {
			in.await("is a member", func(s node.Status) bool { return s.Role == node.Member })
			members = append(members, in)
		}
		if out != nil {
			out.awaitLog("it may be stopped")
			out.stop(syscall.SIGTERM)
			members = slices.DeleteFunc(members, func(p *process) bool { return p == out })
		}
	}
	for _, p := range newcomers[:3] {
		change("add "+p.home+"/member.json", p, nil)
	}
	if n := members[0].status().Committee.N; n != 7 {
		t.Fatalf("the network has grown to %d", n)
	}
	change("replace node3 new3/member.json", newcomers[3], founders[3])
	for _, p := range founders[:3] {
		change("remove "+p.home, nil, p)
	}

	newcomers[3].commit("without-the-founders")
	blocks := load.audit(newcomers...)
	wantNoEquivocation(newcomers...)
	set := get[node.Membership](newcomers[0], "/v1/members")
	if len(set.Members) != 4 || slices.ContainsFunc(set.Members, func(m chain.Member) bool { return !strings.HasPrefix(m.Name, "new") }) {
		t.Errorf("the members are %+v", set.Members)
	}
	verifyFollowsTheChanges(d, blocks, set.EpochEnds)
}

func (d *desk) saveBlock(name string, b *chain.Block) string {
	text, err := json.Marshal(b)
	check(d.t, err)
	d.write(name, string(text))
	return " " + name
}

func verifyFollowsTheChanges(d *desk, blocks []*chain.Block, epochEnds []uint64) {
	const verify = "verify --genesis genesis.json"
	var ends string
	for _, height := range slices.Backward(epochEnds) {
		ends += d.saveBlock(fmt.Sprint(height, ".json"), blocks[height-1])
	}
	tip := blocks[len(blocks)-1]
	last := d.saveBlock("last.json", tip)
	d.coincide("%s", verify+last+ends)
	d.fails(verify+last, "last.json", "first give the block that ended epoch 0")

	trusting := fmt.Sprintf("%s --trust %d:%v", verify, tip.Height, tip.Hash())
	if out := d.coincide("%s", trusting+last+ends); !strings.Contains(out, "member set only") {
		d.t.Errorf("verify vouches for blocks that are not linked to the trusted one:\n%s", out)
	}
	d.fails(fmt.Sprintf("%s --trust %d:%v", verify, tip.Height, tip.Parent)+last+ends, "without block")

	forged := d.saveBlock("forged.json", d.certifiedByFounders(tip.Height+5))
	d.coincide("%s", verify+forged) // nothing shows yet that they have left
	d.fails(verify+forged+ends, "forged.json", "epoch 0, which ended")
	d.fails(trusting+forged, "trusted block")
}

// certifiedByFounders returns an empty block under the keys of the first member set.
func (d *desk) certifiedByFounders(height uint64) *chain.Block {
	g, err := chain.ParseGenesis([]byte(d.read("genesis.json")))
	check(d.t, err)
	b := &chain.Block{Header: chain.NewState(g).Header(chain.Body{}), Certificate: chain.Certificate{Step: chain.Decide}}
	b.Height = height
	for _, m := range g.Members[:g.Committee.W] {
		keys, err := keystore.Load(d.path(m.Name+"/keys"), nil)
		check(d.t, err)
		vote := chain.NewVerifier(g, &g.Set).Voter(keys).Cast(chain.Slot{Height: height, Step: chain.Decide}, b.Hash())
		b.Certificate.Votes = append(b.Certificate.Votes, vote.Endorse())
	}
	return b
}
