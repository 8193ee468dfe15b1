package p2p

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/coincide-bft/coincide/internal/sleep"
)

// A newcomer is refused until it is approved, but it proves its id each time that it dials, and it dials
// every second. It may know one member only, so the others ask: they send its id, and get one byte back
// if it dials within the time of a survey.
const (
	maxSurveyTime  = 20 * time.Second
	surveyInterval = 25 * time.Millisecond
	// maxSurveyDials bounds the members that a survey dials beyond the kept links.
	maxSurveyDials = 256
	maxPeerIDBytes = 64
)

func (n *Network) sightingProtocol() protocol.ID { return n.prefix + "/sighting/1" }

func (v *view) surveyTime() time.Duration { return min(v.timeout(), maxSurveyTime) }

// Survey finds out which of some members and newcomers are running now. It returns nothing as soon as
// enough of them are. Otherwise, after some seconds, it returns those that are absent, and apart from
// them the newcomers that may be dialling a member which is too old to tell.
func (n *Network) Survey(ctx context.Context, peers []peer.ID, enough int) (absent, unknown []peer.ID) {
	if !n.enter() {
		return peers, nil
	}
	defer n.tasks.Done()
	v := n.view.Load()
	var probes sync.WaitGroup
	defer probes.Wait()
	ctx, cancel := context.WithTimeout(ctx, v.surveyTime())
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()

	sighted, dials := map[peer.ID]*atomic.Bool{}, 0
	informants, tooOld := n.sightingInformants(v)
	for _, p := range peers {
		seen := new(atomic.Bool)
		switch sighted[p] = seen; {
		case p == n.self:
			seen.Store(true)
		case v.roles[p] != Member:
			probes.Go(func() { seen.CompareAndSwap(false, n.awaitSighting(ctx, p)) })
			for _, member := range informants {
				probes.Go(func() { seen.CompareAndSwap(false, n.askForSighting(ctx, member, p)) })
			}
		case !v.sparse() || n.linked(p): // keepLinks does the dialling
		case dials == maxSurveyDials:
			seen.Store(true) // nothing speaks against it
		default:
			dials++
			probes.Go(func() { seen.Store(n.Connect(ctx, p) == nil) })
		}
	}
	for waiting := true; waiting; {
		waiting = sleep.For(ctx, surveyInterval)
		absent = slices.DeleteFunc(slices.Clone(peers), func(p peer.ID) bool { return sighted[p].Load() || n.linked(p) })
		if len(peers)-len(absent) >= enough {
			return nil, nil
		}
	}
	for _, p := range absent {
		if tooOld && v.roles[p] != Member {
			unknown = append(unknown, p)
		}
	}
	return slices.DeleteFunc(absent, func(p peer.ID) bool { return slices.Contains(unknown, p) }), unknown
}

// sightingInformants returns the linked members that can be asked, and whether there are others.
func (n *Network) sightingInformants(v *view) (informants []peer.ID, tooOld bool) {
	for _, p := range v.members {
		switch {
		case !n.linked(p):
		case n.speaks(p, n.heartbeatProtocol()) && !n.speaks(p, n.sightingProtocol()):
			tooOld = true
		default: // it has the protocol, or has yet to list its protocols
			informants = append(informants, p)
		}
	}
	return informants, tooOld
}

// linked reports whether a peer is connected, and not known to be on another chain.
func (n *Network) linked(p peer.ID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	state := n.peers[p]
	return n.connected(p) && (state == nil || state.foreignSince.IsZero())
}

// awaitSighting reports whether a peer is linked, or is refused as a stranger, before ctx ends.
func (n *Network) awaitSighting(ctx context.Context, p peer.ID) bool {
	refused, stop := n.lookout.watch(p)
	defer stop()
	for !refused.Load() && !n.linked(p) {
		if !sleep.For(ctx, surveyInterval) {
			return false
		}
	}
	return true
}

func (n *Network) askForSighting(ctx context.Context, member, p peer.ID) bool {
	_, answered := n.askMember(ctx, member, n.sightingProtocol(), []byte(p))
	return answered
}

// askMember sends a linked member a question, if there is one, and reads its answer of one byte.
func (n *Network) askMember(ctx context.Context, member peer.ID, id protocol.ID, question []byte) (answer byte, ok bool) {
	s, err := n.host.NewStream(network.WithNoDial(ctx, "only linked members are asked"), member, id)
	if err != nil {
		return 0, false
	}
	reset := func() { _ = s.Reset() }
	defer reset()
	defer context.AfterFunc(ctx, reset)()
	if question != nil {
		if _, err := s.Write(question); err != nil || s.CloseWrite() != nil {
			return 0, false
		}
	}
	var read [1]byte
	_, err = io.ReadFull(s, read[:])
	return read[0], err == nil
}

func (n *Network) answerSighting(s network.Stream) {
	defer s.Close()
	ctx, cancel := context.WithTimeout(n.ctx, n.view.Load().surveyTime())
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = s.Reset() })()
	id, err := io.ReadAll(io.LimitReader(s, maxPeerIDBytes))
	if err == nil && n.awaitSighting(ctx, peer.ID(id)) {
		_, _ = s.Write([]byte{1}) // the member may have stopped listening
	}
}

// A lookout notes the dials of those strangers that someone waits for, so made-up ids cost no memory.
type lookout struct {
	mu      sync.Mutex
	watches map[*atomic.Bool]peer.ID
}

func (l *lookout) watch(p peer.ID) (dialled *atomic.Bool, stop func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.watches == nil {
		l.watches = map[*atomic.Bool]peer.ID{}
	}
	dialled = new(atomic.Bool)
	l.watches[dialled] = p
	return dialled, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.watches, dialled)
	}
}

func (l *lookout) note(p peer.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for dialled, awaited := range l.watches {
		if awaited == p {
			dialled.Store(true)
		}
	}
}
