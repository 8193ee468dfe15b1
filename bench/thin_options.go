package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/pflag"
)

const (
	minMembers = 2
	maxMembers = 250 // each has a subnet, numbered by one byte
	minUplink  = 1 * megabit
	maxUplink  = 10_000 * megabit
	// thinGroups is how many groups a full member's backlog has, so that it is topped up
	// in small steps.
	thinGroups = 50
)

// thinOptions are the flags of the thin scenarios.
type thinOptions struct {
	megabits            float64
	members             int
	delay               time.Duration
	delayGiven          bool
	backlog, cometBlock time.Duration
}

func (t *thinOptions) addFlags(flags *pflag.FlagSet) {
	flags.Float64Var(&t.megabits, "uplink", 0, "`Mbit/s` of an uplink, in place of a thin scenario's own; such runs are not saved")
	flags.IntVar(&t.members, "members", 0, "members, likewise")
	flags.DurationVar(&t.delay, "delay", 0, "one-way delay, likewise")
	flags.DurationVar(&t.backlog, "backlog", 4*time.Second, "a member that is kept full has in flight what its uplink carries in this time")
	flags.DurationVar(&t.cometBlock, "comet-block", 250*time.Millisecond, "CometBFT's largest block is what the slowest thin uplink carries in this time")
}

func (t thinOptions) uplink() bitRate { return bitRate(t.megabits * float64(megabit)) }

func (t thinOptions) validate() error {
	switch {
	case t.megabits != 0 && (t.uplink() < minUplink || t.uplink() > maxUplink):
		return fmt.Errorf("--uplink is from %v to %v, not %v", minUplink, maxUplink, t.megabits)
	case t.members != 0 && (t.members < minMembers || t.members > maxMembers):
		return fmt.Errorf("--members is from %d to %d, not %d", minMembers, maxMembers, t.members)
	case t.delay < 0:
		return errors.New("--delay must not be negative")
	case t.backlog <= 0 || t.cometBlock <= 0:
		return errors.New("--backlog and --comet-block must be above 0")
	}
	return nil
}

func (t thinOptions) reshapes() bool { return t.megabits != 0 || t.members != 0 || t.delayGiven }

// reshape puts the flags' network in place of the scenarios' own.
func (t thinOptions) reshape(chosen []scenario) (reshaped []scenario, err error) {
	for _, s := range chosen {
		if t.reshapes() && !s.thin() {
			return nil, fmt.Errorf("--uplink, --members and --delay are only for the thin scenarios, not %s; choose some with --only", s.Name)
		}
		s.Uplink, s.Nodes = cmp.Or(t.uplink(), s.Uplink), cmp.Or(t.members, s.Nodes)
		if t.delayGiven {
			s.Delay = t.delay
		}
		reshaped = append(reshaped, s)
	}
	return reshaped, nil
}

// thinJob completes the job of a thin scenario.
func (o options) thinJob(j job) job {
	j.Deadline += thinPatience
	j.Backlog, j.Groups = o.thin.backlog, thinGroups
	if j.Scenario.Kind == lightLoad {
		j.Rate = o.rate
	}
	if j.System != coincide {
		j.CometBlockBytes = int64(j.Scenario.uplinkOf(j.Scenario.Nodes - 1).bytesIn(o.thin.cometBlock))
	}
	return j
}

// withoutRoot leaves the thin scenarios out, or refuses if they were asked for by name.
func (o options) withoutRoot(jobs []job) ([]job, error) {
	const why = "the thin scenarios make network namespaces, which needs root"
	rest := slices.DeleteFunc(slices.Clone(jobs), func(j job) bool { return j.Scenario.thin() })
	switch {
	case len(rest) == len(jobs):
	case len(o.only) > 0 || len(rest) == 0:
		return nil, errors.New(why + "; run `go build`, and then `sudo ./bench` with the same flags")
	default:
		fmt.Fprintln(os.Stderr, why+"; they are left out")
	}
	return rest, nil
}
