package p2p

import (
	"context"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// rulesEdition is the one byte with which a member says which rules it can follow. It
// rises with each release that adds one. The first release lacks the protocol.
const rulesEdition = 1

func (n *Network) rulesProtocol() protocol.ID { return n.prefix + "/rules/1" }

func answerRules(s network.Stream) {
	_, _ = s.Write([]byte{rulesEdition}) // the member may have stopped listening
	_ = s.Close()
}

// SurveyRules asks the members among some peers whether they can follow a change of rules. Within some
// seconds it returns those whose release is known to be too old, and those of which nothing is known.
func (n *Network) SurveyRules(ctx context.Context, peers []peer.ID) (outdated, unconfirmed []peer.ID) {
	if !n.enter() {
		return nil, peers
	}
	defer n.tasks.Done()
	v := n.view.Load()
	ctx, cancel := context.WithTimeout(ctx, v.surveyTime())
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()

	var probes sync.WaitGroup
	fine, dials := make([]bool, len(peers)), 0
	for i, p := range peers {
		switch {
		case p == n.self || v.roles[p] != Member:
			fine[i] = true
		case n.linked(p):
			probes.Go(func() { fine[i] = n.askForRules(ctx, p) })
		case v.sparse() && dials < maxSurveyDials:
			dials++
			probes.Go(func() { fine[i] = n.Connect(ctx, p) == nil && n.askForRules(ctx, p) })
		}
	}
	probes.Wait()
	for i, p := range peers {
		switch {
		case fine[i]:
		case n.speaks(p, n.heartbeatProtocol()) && !n.speaks(p, n.rulesProtocol()): // it has listed its protocols
			outdated = append(outdated, p)
		default:
			unconfirmed = append(unconfirmed, p)
		}
	}
	return outdated, unconfirmed
}

// askForRules also waits for the member's list of protocols, as opening any stream does.
func (n *Network) askForRules(ctx context.Context, member peer.ID) bool {
	edition, answered := n.askMember(ctx, member, n.rulesProtocol(), nil)
	return answered && edition >= rulesEdition
}
