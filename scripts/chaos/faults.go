//go:build linux

package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/coincide-bft/coincide/client"
	"github.com/coincide-bft/coincide/scripts/internal/wait"
)

// A fault names a kind of trouble, in the log and in the counts.
type fault string

const (
	killOne      fault = "kill one"
	killOverF    fault = "kill more than f"
	killAll      fault = "kill all"
	restart      fault = "restart"
	pause        fault = "pause"
	partition    fault = "partition"
	oneWayCut    fault = "one-way cut"
	loss         fault = "loss"
	slowLink     fault = "delay"
	longSplit    fault = "split in halves"
	rivalChanges fault = "competing changes"
	killAtSwitch fault = "kill all at the switch"
	wipe         fault = "wipe"
	newRules     fault = "change of rules"
)

var episodeFaults = []fault{killOne, killOverF, killAll, restart, pause, partition, oneWayCut, loss, slowLink}

func (r *run) note(f fault, format string, args ...any) {
	r.faults[f]++
	log.Printf("%s: %s", f, fmt.Sprintf(format, args...))
}

// draw deals from a shuffled deck, so that a short run meets every kind.
func (r *run) draw() fault {
	if len(r.deck) == 0 {
		r.deck = shuffled(r, episodeFaults)
	}
	f := r.deck[0]
	r.deck, r.dealt = r.deck[1:], r.dealt+1
	return f
}

func shuffled[T any](r *run, items []T) []T {
	items = slices.Clone(items)
	r.random.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}

// between returns a number from low to high, both included.
func (r *run) between(low, high int) int { return low + r.random.IntN(high-low+1) }

func (r *run) hold(ctx context.Context, lowMillis, highMillis int) error {
	return wait.Sleep(ctx, time.Duration(r.between(lowMillis, highMillis))*time.Millisecond)
}

// episode piles up to three faults on each other, holds them, and heals them.
func (r *run) episode(ctx context.Context) error {
	for range r.between(1, 3) {
		if err := r.inject(ctx, r.draw()); err != nil {
			return err
		}
		if err := r.hold(ctx, 100, 1500); err != nil {
			return err
		}
		if len(running(r.members())) == 0 {
			break
		}
	}
	longest := 2000
	if r.random.IntN(12) == 0 {
		longest = 25000 // enough for connections to time out
	}
	if err := r.hold(ctx, longest/4, longest); err != nil {
		return err
	}
	_, err := r.heal(ctx)
	return err
}

func running(processes []*process) []*process {
	return slices.DeleteFunc(slices.Clone(processes), func(p *process) bool { return p.child == nil })
}

// inject needs at least one member to be running.
func (r *run) inject(ctx context.Context, f fault) error {
	members := shuffled(r, r.members())
	up, cut := running(members), r.between(1, len(members)-1)
	some, others := members[:cut], members[cut:]
	switch f {
	case killOne, killOverF, killAll:
		count := map[fault]int{killOne: 1, killOverF: (len(members)-1)/3 + 1, killAll: len(up)}[f]
		victims := up[:min(count, len(up))]
		r.note(f, "%s", names(victims))
		kill(victims...)
	case restart:
		r.note(f, "%s", up[0].name)
		if err := r.stop(ctx, up[0]); err != nil {
			return err
		}
		return r.start(up[0])
	case pause:
		victims := up[:r.between(1, (len(up)+1)/2)]
		r.note(f, "%s", names(victims))
		for _, p := range victims {
			p.child.Signal(syscall.SIGSTOP)
			p.paused = true
		}
	case partition:
		r.note(f, "%s | %s", names(some), names(others))
		return r.net.split(some, others)
	case oneWayCut:
		others = others[:r.between(1, len(others))]
		r.note(f, "from %s to %s", names(some), names(others))
		return r.net.drop(some, others, 100)
	case loss:
		percent := r.between(5, 40)
		r.note(f, "%d%% of what %s send", percent, names(some))
		return r.net.drop(some, members, percent)
	case slowLink:
		return r.slowDown(ctx, members)
	}
	return nil
}

// slowDown delays the first of the members that is not delayed yet.
func (r *run) slowDown(ctx context.Context, members []*process) error {
	p := members[slices.IndexFunc(members, func(p *process) bool {
		return !slices.ContainsFunc(r.net.delays, func(d *delay) bool { return d.host == p.index })
	})]
	milliseconds := r.between(20, 200)
	r.note(slowLink, "%d±%d ms each way at %s", milliseconds, milliseconds/2, p.name)
	return r.net.delay(p.index, milliseconds, milliseconds/2, r.fail, func(path string) error {
		return r.await(ctx, "vde_switch to start", func(context.Context) error {
			_, err := os.Stat(path)
			return err
		})
	})
}

// heal ends every fault, and returns how long the next block then took.
func (r *run) heal(ctx context.Context) (time.Duration, error) {
	if err := r.net.heal(); err != nil {
		return 0, err
	}
	healed := time.Now()
	if err := r.start(r.members()...); err != nil {
		return 0, err
	}
	first, last, err := r.probe(ctx, healed)
	if err != nil {
		return 0, fmt.Errorf("no progress after healing: %w", err)
	}
	r.toBlock, r.toAll = append(r.toBlock, first), append(r.toAll, last)
	log.Printf("healed: a new block after %.2f s, and through every member after %.2f s", first.Seconds(), last.Seconds())
	return first, r.hold(ctx, 0, 1000)
}

// splitInHalves leaves neither side a quorum. Each node must say so, and make no block.
func (r *run) splitInHalves(ctx context.Context) (err error) {
	const underWay = 2 // heights whose votes may have crossed before the split
	members := shuffled(r, r.members())
	left, right := members[:len(members)/2], members[len(members)/2:]
	r.note(longSplit, "%s | %s for %v", names(left), names(right), r.split)
	if err := r.net.split(left, right); err != nil {
		return err
	}
	ends := time.Now().Add(r.split)
	if err := r.awaitStatus(ctx, members, "answer", func(client.Status) bool { return true }); err != nil {
		return err
	}
	before := highest(r.survey(ctx))
	if err := r.awaitStatus(ctx, members, "say why there is no block", func(s client.Status) bool {
		return (s.State == client.Isolated || s.State == client.Stalled) && s.Reason != ""
	}); err != nil {
		return err
	}
	if err := wait.Sleep(ctx, time.Until(ends)); err != nil {
		return err
	}
	if after := highest(r.survey(ctx)); after > before+underWay {
		return fmt.Errorf("with no quorum on either side, the chain went from block %d to %d", before, after)
	}
	r.afterSplit, err = r.heal(ctx)
	return err
}
