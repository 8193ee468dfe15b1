package gossip

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/sleep"
	"github.com/coincide-bft/coincide/internal/wire"
)

// topics carries votes on gossipsub.
type topics struct {
	byPhase map[chain.Phase]*pubsub.Topic
}

func joinTopics(s *Service) (*topics, error) {
	var names []string
	for _, phase := range chain.Phases() {
		names = append(names, s.prefix()+string(phase))
	}
	ps, err := pubsub.NewGossipSub(s.ctx, meshHost{s.host, s}, s.pubsubOptions(names)...)
	if err != nil {
		return nil, fmt.Errorf("starting gossipsub: %w", err)
	}
	t := &topics{byPhase: map[chain.Phase]*pubsub.Topic{}}
	for i, phase := range chain.Phases() {
		// Votes are delivered inside the validator, so there is no subscription to overflow.
		validator := func(_ context.Context, from peer.ID, m *pubsub.Message) pubsub.ValidationResult {
			return s.validate(phase, from, m.Data)
		}
		if err := ps.RegisterTopicValidator(names[i], validator, pubsub.WithValidatorInline(true)); err != nil {
			return nil, err
		}
		if t.byPhase[phase], err = ps.Join(names[i]); err != nil {
			return nil, err
		}
		if _, err := t.byPhase[phase].Relay(); err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (s *Service) pubsubOptions(topicNames []string) []pubsub.Option {
	// The mesh has fewer neighbours than by default: receiving extra copies of a vote costs more
	// than the shorter paths save, and its signer sends it to every linked member anyway.
	params := pubsub.DefaultGossipSubParams()
	params.D, params.Dlo, params.Dhi, params.Dscore, params.Dout, params.Dlazy = 4, 3, 6, 2, 1, 2
	params.PruneBackoff, params.GossipFactor = 10*time.Second, 0
	params.HistoryLength, params.HistoryGossip, params.MaxIHaveLength = 2, 1, 512
	return []pubsub.Option{
		pubsub.WithLogger(s.Logger.With("part", "pubsub")),
		// A protocol of the chain's own lets two chains, and an embedder's pubsub, share a host.
		pubsub.WithGossipSubProtocols([]protocol.ID{s.protocol(meshStream)},
			func(feature pubsub.GossipSubFeature, _ protocol.ID) bool {
				return feature == pubsub.GossipSubFeatureMesh
			}),
		pubsub.WithGossipSubParams(params),
		pubsub.WithFloodPublish(true),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(messageID),
		pubsub.WithSeenMessagesTTL(10 * time.Second),
		pubsub.WithMaxMessageSize(maxGossipBytes),
		pubsub.WithMaxControlMessageSize(maxGossipBytes),
		pubsub.WithPeerOutboundQueueSize(gossipQueue),
		pubsub.WithValidateQueueSize(gossipQueue),
		pubsub.WithSubscriptionFilter(pubsub.WrapLimitSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(topicNames...), 2*len(topicNames))),
		pubsub.WithAppSpecificRpcInspector(s.inspect),
		s.scoring(topicNames),
	}
}

const messageIDBytes = 20

// messageID covers the topic and every byte, so that a spoilt copy cannot keep out
// the real one.
func messageID(m *pubsubpb.Message) string {
	h := sha256.New()
	h.Write([]byte(m.GetTopic()))
	h.Write([]byte{0})
	h.Write(m.Data)
	return string(h.Sum(make([]byte, 0, sha256.Size))[:messageIDBytes])
}

// scoring shuts out all but members, and members who pass on invalid votes. A score,
// unlike a filter on streams, keeps a newcomer's subscriptions for when it is admitted.
func (s *Service) scoring(topicNames []string) pubsub.Option {
	params := &pubsub.PeerScoreParams{
		SkipAtomicValidation: true,
		Topics:               map[string]*pubsub.TopicScoreParams{},
		AppSpecificWeight:    1,
		AppSpecificScore: func(id peer.ID) float64 {
			if s.amongMembers(id) {
				return 0
			}
			return -1e6
		},
		DecayInterval: time.Second, DecayToZero: 0.01, RetainScore: time.Minute, SeenMsgTTL: 10 * time.Second,
	}
	for _, name := range topicNames {
		params.Topics[name] = &pubsub.TopicScoreParams{
			SkipAtomicValidation: true, TopicWeight: 1, TimeInMeshQuantum: time.Second,
			InvalidMessageDeliveriesWeight: -100, InvalidMessageDeliveriesDecay: 0.9,
		}
	}
	return pubsub.WithPeerScore(params, &pubsub.PeerScoreThresholds{
		SkipAtomicValidation: true, GossipThreshold: -10, PublishThreshold: -50, GraylistThreshold: -80,
		AcceptPXThreshold: 1, // above every score, so no peer can make this node dial
	})
}

// Publish gossips one of the node's own votes. The body may be nil.
func (s *Service) Publish(v *chain.Verified, body *chain.Body) {
	s.earned.add(gossipBudget, ownVoteEarns)
	ballots := []Ballot{{Vote: v.Vote(), Body: body}}
	if s.Tap.Publish != nil {
		ballots = s.Tap.Publish(ballots[0])
	}
	for _, b := range ballots {
		if err := s.topics.byPhase[v.Step.Phase()].Publish(s.ctx, encodeBallot(b)); err != nil && s.ctx.Err() == nil {
			s.Logger.Debug("a vote was not published; repair will carry it", "vote", v.Slot, "error", err)
		}
	}
}

// validate delivers a gossiped vote, and tells gossipsub whether to pass it on.
func (s *Service) validate(phase chain.Phase, from peer.ID, data []byte) pubsub.ValidationResult {
	if from == s.host.ID() {
		return pubsub.ValidationAccept
	}
	if !s.amongMembers(from) || !s.enter() {
		return pubsub.ValidationIgnore
	}
	defer s.tasks.Done()
	added, err := s.takeBallot(phase, from, data)
	switch {
	case err != nil:
		s.Penalise(from, err)
		return pubsub.ValidationReject
	case added && !s.Network.FullMesh(): // where all are linked, the signer has told everyone
		return pubsub.ValidationAccept
	}
	return pubsub.ValidationIgnore
}

// takeBallot parses a gossiped vote and delivers it, unless it is surplus. An error is the
// sender's fault.
func (s *Service) takeBallot(phase chain.Phase, from peer.ID, data []byte) (added bool, err error) {
	b, err := parseBallot(data)
	switch {
	case err != nil:
		return false, err
	case b.Vote.Step.Phase() != phase:
		return false, fmt.Errorf("a vote in %v is on the topic %q", b.Vote.Slot, phase)
	case s.Tap.Hear != nil && !s.Tap.Hear(from, &b.Vote):
		return false, nil
	case s.Handler.Surplus(&b.Vote):
		s.counters.votesReceived.Add(1)
		return false, nil
	}
	added, _, err = s.deliver(from, wire.Gossiped, b)
	if added && !s.Network.FullMesh() {
		s.earned.add(gossipBudget, byteUnits(len(data)))
	}
	if !added && err == nil && b.Body != nil {
		s.Handler.AddBody(*b.Body) // the FIRST came before, inside a SECOND
	}
	return added, err
}

// deliver takes a vote from gossip or from a repair. If the handler needs it, deliver checks
// its signature and seat, and hands it over.
func (s *Service) deliver(from peer.ID, route wire.Route, b Ballot) (added, checked bool, err error) {
	s.counters.votesReceived.Add(1)
	vf := s.Handler.NeedsVote(&b.Vote)
	if vf == nil {
		return false, false, nil
	}
	s.counters.votesChecked.Add(1)
	v, err := vf.Vote(b.Vote)
	if err != nil || !s.Handler.AddVote(from, route, v, b.Body) {
		return false, true, err
	}
	if !s.Network.FullMesh() {
		s.earned.add(gossipBudget, relayEarns)
		s.earned.add(directBudget, 1)
	}
	return true, true, nil
}

func (s *Service) watchSubscriptions() {
	reconnects := map[peer.ID]int{} // since gossipsub last knew the member
	for sleep.For(s.ctx, checkTopicsEvery) {
		s.checkSubscriptions(reconnects)
	}
}

// checkSubscriptions works around a fault of gossipsub's: when only its outgoing stream
// dies, it forgets the peer's topics until they connect anew. Each new connection is
// given longer, since on a starved machine the topics may just be slow to come.
func (s *Service) checkSubscriptions(reconnects map[peer.ID]int) {
	known := s.topics.byPhase[chain.PhaseFirst].ListPeers()
	for _, l := range s.linksWhere(s.amongMembers) {
		l.mu.Lock()
		if l.unheard++; slices.Contains(known, l.id) {
			l.unheard = 0
			delete(reconnects, l.id)
		}
		lost := l.unheard >= 3<<min(reconnects[l.id], 4)
		l.mu.Unlock()
		if lost {
			s.Logger.Info("reconnecting to a member that gossipsub has forgotten", "peer", l.id)
			reconnects[l.id]++
			s.Network.Reconnect(l.id)
		}
	}
}
