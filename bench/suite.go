package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// childArgument makes the program do the job on its standard input.
	childArgument = "one-run"
	// killGrace lets a run that is past its deadline say what it was waiting for.
	killGrace = 2 * time.Second
)

// runAll does the jobs in turn, and hands over each result as it comes.
func runAll(ctx context.Context, jobs []job, dir string, done func(result) error) error {
	if err := checkDisk(dir); err != nil {
		return err
	}
	built, err := os.MkdirTemp(dir, "coincide-bench-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(built) }() // the results matter more
	if jobs, err = withBinaries(ctx, jobs, built); err != nil {
		return err
	}
	began, setting := time.Now(), describeSetting(ctx)
	for i, j := range jobs {
		fmt.Fprintf(os.Stderr, "[%2d/%d %4.0fs] %-26s %-15s ", i+1, len(jobs), time.Since(began).Seconds(), j.Scenario.Name, j.System)
		r := result{job: j, Time: time.Now().UTC(), Setting: setting}
		var err error
		if r.figures, err = j.inChild(ctx, dir); ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			r.Error = err.Error()
		}
		fmt.Fprintln(os.Stderr, r.summary())
		if err := done(r); err != nil {
			return err
		}
	}
	return nil
}

func checkDisk(dir string) error {
	var fs unix.Statfs_t
	if err := unix.Statfs(dir, &fs); err != nil {
		return fmt.Errorf("--dir %s: %w", dir, err)
	}
	if fs.Type == unix.TMPFS_MAGIC || fs.Type == unix.RAMFS_MAGIC {
		return fmt.Errorf("%s is in memory, where a sync costs nothing; name a folder on a disk with --dir", dir)
	}
	return nil
}

// inChild gives a run a process of its own, so that its peak memory is its own too, and
// so that it can be killed.
func (j job) inChild(ctx context.Context, parent string) (f figures, err error) {
	self, err := os.Executable()
	if err != nil {
		return f, err
	}
	input, err := json.Marshal(j)
	if err != nil {
		return f, err
	}
	dir, err := os.MkdirTemp(parent, "coincide-bench-")
	if err != nil {
		return f, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	ctx, cancel := context.WithTimeout(ctx, j.Deadline+killGrace)
	defer cancel()
	var complaints bytes.Buffer
	child := exec.CommandContext(ctx, self, childArgument, dir)
	child.Stdin, child.Stderr = bytes.NewReader(input), &complaints
	if j.Scenario.thin() {
		child.SysProcAttr = ownNetwork()
	}
	output, err := child.Output() // waits for the run's members too, which share its standard error
	switch {
	case err == nil:
		return f, json.Unmarshal(output, &f)
	case ctx.Err() != nil:
		return f, fmt.Errorf("it hung, and was killed after %v", j.Deadline+killGrace)
	default:
		return f, fmt.Errorf("%s (%w)", strings.TrimSpace(complaints.String()), err)
	}
}

// runChild is the other side of inChild.
func runChild(dir string) error {
	var j job
	if err := json.NewDecoder(os.Stdin).Decode(&j); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(context.Background(), j.Deadline, fmt.Errorf("the deadline of %v passed", j.Deadline))
	defer cancel()
	f, err := j.run(ctx, dir)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(f)
}
