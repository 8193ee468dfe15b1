package replica

import (
	"errors"
	"fmt"
	"time"

	"github.com/coincide-bft/coincide/chain"
	"github.com/coincide-bft/coincide/internal/mempool"
	"github.com/coincide-bft/coincide/internal/record"
)

// Why a node takes no submissions.
var (
	ErrNotMember = errors.New("this node is not a member; submit to one that is")
	ErrBehind    = errors.New("this node is behind the blocks that its peers keep, and must first join from a snapshot or be restored; submit to another")
	ErrHalted    = errors.New("this node has reached its halt height")
)

// own is the transactions that this node accepted, on their way into its batches.
type own struct {
	*mempool.Outbox
	offering     bool // the outbox is released, or will be after the pending writes
	sealing      bool // a write of batches is under way
	pendingSince time.Time
	sealedAt     time.Time
	nextRepair   time.Time // for the waiting batches, while the uplink is busy
	passedOver   int       // blocks in a row without the node's waiting batches
}

// Accepting returns why the node takes no submissions, or nil.
func (r *Replica) Accepting() error {
	switch {
	case r.Role() != Member:
		return ErrNotMember
	case r.out.retired:
		return ErrBehind
	case r.halted():
		return ErrHalted
	case r.syncer.oldest != 0: // the restore would lose them
		return ErrBehind
	}
	return nil
}

// Submit queues transactions, all or none. They are accepted once [Effects.Accepted]
// has reached the serial. The error is that of Accepting, or [mempool.ErrFull].
func (r *Replica) Submit(txs []chain.Tx) (mempool.Serial, error) {
	if err := r.Accepting(); err != nil {
		return 0, err
	}
	load := r.own.Load()
	unsent := load.Bytes - r.pool.Bytes(r.key) // the pool has those that are sent
	return r.own.Add(txs, r.uplink.saturated(unsent))
}

// RequestBlock has a block made, even if no transaction waits.
func (r *Replica) RequestBlock() error {
	if err := r.Accepting(); err != nil {
		return err
	}
	r.own.WantBlock()
	return nil
}

// AskFresh finds a block that comes after all that are final anywhere now. That is the
// one in the first [Effects.Fresh] to reach the question. The error is that of Accepting.
func (r *Replica) AskFresh() (mempool.Question, error) {
	if err := r.Accepting(); err != nil {
		return 0, err
	}
	return r.own.Ask(), nil
}

// Approve queues this member's approval of a change to the current set, and returns its
// counter. One of the same change that is still on its way is not sent again.
func (r *Replica) Approve(change *chain.Change) (counter uint64, err error) {
	voter := r.height.voter
	if voter == nil {
		return 0, ErrNotMember
	}
	if r.out.retired {
		return 0, ErrBehind
	}
	// The clock dates the approval, and keeps it above any that the node has forgotten.
	counter = max(uint64(r.out.now.UnixNano()), r.state.Counter(voter.Index())+1)
	if waiting, _ := r.Uncommitted(); waiting != nil {
		if waiting.Change.ID() == change.ID() {
			return waiting.Counter, nil
		}
		counter = max(counter, waiting.Counter+1)
	}
	approval := voter.Approve(change, counter)
	if size, limit := len(approval.Encode())+chain.BatchOverhead, r.limits().BatchBytes; size > limit {
		return 0, fmt.Errorf("it takes %d bytes, and a batch holds %d", size, limit)
	}
	return counter, r.own.AddApproval(approval)
}

// completeChange sends the approvals of a change that is tallied apart, once there are
// enough. Whatever else of this member's is on its way goes first: it may be a withdrawal.
func (r *Replica) completeChange() {
	if r.height.voter == nil || !r.own.offering {
		return
	}
	if completion := r.state.Completion(r.height.voter.Index()); completion != nil {
		fits := len(completion.Encode())+chain.BatchOverhead <= r.limits().BatchBytes
		if waiting, _ := r.own.LastApproval(); waiting == nil && fits {
			_ = r.own.AddApproval(completion) // a full outbox has room after a block
		}
	}
}

// Uncommitted returns this member's latest approval if that is still on its way, and can
// count. It is accepted once [Effects.Accepted] has reached the serial.
func (r *Replica) Uncommitted() (*chain.Approval, mempool.Serial) {
	a, serial := r.own.LastApproval()
	if a == nil || a.Change.Next.Epoch != r.epoch()+1 || r.state.Pending() != nil || a.Counter <= r.state.Counter(a.Signer) {
		return nil, 0
	}
	return a, serial
}

// Load returns how much the node has accepted and not seen committed.
func (r *Replica) Load() mempool.Load { return r.own.Load() }

// Skipped returns the indexes of the last Submit's transactions that were repeats.
func (r *Replica) Skipped() []int { return r.own.Skipped() }

// Waits reports whether the node has accepted a transaction, and not seen it committed.
func (r *Replica) Waits(tx chain.Hash) bool { return r.own.Waits(tx) }

// seal packs what was submitted into batches, stores them and then offers them. While
// one write is under way the next batch fills, so batches grow with the load.
func (r *Replica) seal() {
	r.completeChange()
	o := &r.own
	if o.Load().Batches == 0 || !o.offering {
		o.pendingSince = time.Time{}
	} else if o.pendingSince.IsZero() {
		o.pendingSince = r.out.now
	}
	if o.sealing || !o.Due() || !r.out.due(o.sealedAt.Add(r.sealGap())) {
		return
	}
	sealed := o.Seal(r.uplink.batchBytes(o.Load().Queued, r.limits()))
	if o.sealing = true; len(sealed.Fresh)+len(sealed.Offer) > 0 {
		o.sealedAt = r.out.now
	}
	r.out.write(record.Write{Batches: sealed.Fresh}, func() {
		o.sealing, r.out.Accepted = false, sealed.Serial
		for _, b := range sealed.Offer {
			r.uplink.add(b)
		}
	})
}

// sealGap spaces batches out while earlier ones still wait for a block: another could
// not be committed sooner, and each costs every member a signature check. A node with
// nothing waiting, or with a full batch, seals at once.
func (r *Replica) sealGap() time.Duration {
	const perMember, maxWaiting, maxMembers = 250 * time.Microsecond, 10, 40
	load := r.own.Load()
	switch {
	case load.Queued >= r.uplink.batchBytes(0, r.limits()):
		return 0
	case r.uplink.backlog > 0:
		return r.uplink.tick()
	}
	return time.Duration(min(load.Batches, maxWaiting)*min(r.committee().N, maxMembers)) * perMember
}

// followOffering holds or releases the outbox. The node's batches go out only while it votes,
// and once it has fetched those from before its restart that other members report.
func (r *Replica) followOffering() {
	o := &r.own
	offer := r.height.voter != nil && r.guard.lifted() && !r.reclaiming()
	if offer == o.offering {
		return
	}
	// The outbox hears of a block when that is on disk, so this waits its turn.
	if o.offering = offer; !offer {
		r.out.afterWrites(o.Hold)
		return
	}
	known := r.pool.Lane(r.key)
	r.out.write(record.Write{Batches: known}, func() { o.Release(known) })
}
