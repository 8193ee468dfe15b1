package httpapi

import (
	"context"
	"testing"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

// Approve never stores the removal of "unstored", and never commits that of "stored".
func (f *fakeNode) Approve(ctx context.Context, edit client.Edit, accepted func()) (client.Change, error) {
	switch edit.Remove {
	case "stored":
		return client.Change{}, f.Withdraw(ctx, accepted)
	case "unstored":
		return client.Change{}, f.Reach(ctx, 0)
	}
	f.approved.Add(1)
	return client.Change{}, nil
}

func (f *fakeNode) Withdraw(ctx context.Context, accepted func()) error {
	accepted()
	return f.Reach(ctx, 0)
}

func (f *fakeNode) CheckChange(context.Context, client.Edit) (client.Reach, error) {
	return client.Reach{}, nil
}

func (f *fakeNode) Identity() client.Identity {
	return client.Identity{ChainID: chain.Hash{1}, PeerID: "fake"}
}

func TestOnlyWhatIsStoredIsCalledAccepted(t *testing.T) {
	b := newBench(t, "", func(l *limits) { l.waitTime = time.Millisecond })
	b.send("POST /v1/members", `{"remove": "stored"}`).want(503, `"accepted":true`)
	b.send("POST /v1/members?wait=accept", `{"remove": "stored"}`).want(202, `"accepted":true`)
	b.send("POST /v1/members/withdraw", "").want(503, "the withdrawal is still accepted")
	for _, line := range []string{"POST /v1/members", "POST /v1/members?wait=accept"} {
		b.send(line, `{"remove": "unstored"}`).want(503, `waits for"}`)
	}
}

func TestOnlyTheOperatorChecksAndWithdraws(t *testing.T) {
	b := newBench(t, "secret", nil)
	for _, line := range []string{"POST /v1/members/check", "POST /v1/members/withdraw"} {
		b.send(line, `{"remove": "x"}`).want(401, "token")
		b.send(line, `{"remove": "x"}`, "Authorization: Bearer secret", "Via: proxy").want(403, "own machine")
	}
}

func TestARequestForAnotherNodeIsRefused(t *testing.T) {
	b := newBench(t, "", nil)
	ours, other := chain.Hash{1}.String(), chain.Hash{2}.String()
	b.send("POST /v1/tx", "x", "Coincide-Chain: "+other).want(421, other+", but this is fake of chain "+ours)
	b.send("POST /v1/tx", "x", "Coincide-Chain: "+ours, "Coincide-Node: another").want(421, "meant for another")
	b.send("POST /v1/tx", "x", "Coincide-Chain: 12").want(400, "64 hex digits")
	if b.node.submitted.Load() != 0 {
		t.Error("it was submitted all the same")
	}
	b.send("POST /v1/tx", "x", "Coincide-Chain: "+ours, "Coincide-Node: fake").want(202, "hash")
}
