package node

import (
	"context"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/client"
)

func (b httpBackend) Identity() client.Identity {
	return client.Identity{ChainID: b.gossip.ChainID, PeerID: b.network.Host().ID().String()}
}

func (b httpBackend) CheckChange(ctx context.Context, request client.Edit) (client.Reach, error) {
	return b.Node.CheckChange(ctx, b.edit(request))
}

func (b httpBackend) Approve(ctx context.Context, request client.Edit, accepted func()) (Change, error) {
	return b.approve(ctx, b.edit(request), accepted)
}

func (b httpBackend) Withdraw(ctx context.Context, accepted func()) error {
	return b.withdraw(ctx, accepted)
}

// edit fills in the parts of the policy that a request leaves as they are.
func (b httpBackend) edit(request client.Edit) chain.Edit {
	policy := b.Members().Policy
	if request.Faulty != nil {
		policy.Faulty = *request.Faulty
	}
	if request.Security != nil {
		policy.Security = *request.Security
	}
	return chain.Edit{Add: request.Add, Remove: request.Remove, Policy: &policy, Rules: request.Rules}
}
