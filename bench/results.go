package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"
)

// A result is one run: what was asked, and what was measured or why nothing was.
type result struct {
	job
	figures `json:"figures"`
	Time    time.Time `json:"time"`
	Setting string    `json:"setting"` // the machine and the code
	Error   string    `json:"error,omitempty"`
}

func (f figures) throughput() float64   { return float64(f.Txs) / f.Seconds }
func (f figures) p50() float64          { return f.P50 }
func (f figures) p99() float64          { return f.P99 }
func (f figures) peakMiB() float64      { return float64(f.PeakBytes) / (1 << 20) }
func (f figures) cpuPerTx() float64     { return f.CPUSeconds * 1e6 / float64(f.Txs) }
func (f figures) cpuPerHeight() float64 { return f.CPUSeconds * 1e3 / float64(f.Heights) }
func (f figures) cores() float64        { return f.CPUSeconds / f.Seconds }
func (f figures) blockTxs() float64     { return float64(f.Txs) / float64(f.Heights) }
func (f figures) fastPercent() float64  { return 100 * float64(f.FastHeights) / float64(f.Heights) }
func (f figures) madeRate() float64     { return float64(f.Heights) / f.Seconds }
func (f figures) caughtRate() float64   { return float64(f.CatchUp.Heights) / f.CatchUp.Seconds }
func (f figures) catchUpRatio() float64 { return f.caughtRate() / f.madeRate() }

// summary is a run's line of progress.
func (r result) summary() string {
	if r.Error != "" {
		return "FAILED: " + r.Error
	}
	line := fmt.Sprintf("%s tx/s, p50 %s ms, p99 %s ms, %s MiB, %.2f cores, CPU %s µs/tx, %s ms/height, %s heights/s of %s tx",
		number(r.throughput()), number(r.P50), number(r.P99), number(r.peakMiB()), r.cores(),
		number(r.cpuPerTx()), number(r.cpuPerHeight()), number(r.madeRate()), number(r.blockTxs()))
	if r.System == coincide && !r.Scenario.ABCI { // the RPC does not tell
		line += fmt.Sprintf(", %s%% fast", number(r.fastPercent()))
	}
	if r.ClientCPUSeconds > 0 {
		line += fmt.Sprintf(", the client has %s%% of the CPU time", number(100*r.ClientCPUSeconds/r.CPUSeconds))
	}
	if r.AppCPUSeconds > 0 {
		line += fmt.Sprintf(", the applications %s%%", number(100*r.AppCPUSeconds/r.CPUSeconds))
	}
	if r.RelayLateness > 0 {
		line += fmt.Sprintf(", relays %s ms late", number(r.RelayLateness))
	}
	if r.Scenario.thin() {
		return r.thinSummary() + "; " + line
	}
	switch s := r.figures.Swarm; r.Scenario.Kind {
	case catchUp:
		line += fmt.Sprintf("; caught up %d blocks in %.2f s, %s× as fast", r.CatchUp.Heights, r.CatchUp.Seconds, number(r.catchUpRatio()))
	case swarm:
		line += fmt.Sprintf("; λ %d, %s votes and %s bytes received", s.Lambda, number(s.VotesReceived), number(s.BytesReceived))
	}
	return line
}

// number writes three significant digits, with commas between thousands.
func number(x float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64)
	text := strconv.FormatFloat(rounded, 'f', -1, 64)
	for at := len(text) - 3; at > 0 && math.Abs(rounded) >= 1000; at -= 3 {
		text = text[:at] + "," + text[at:]
	}
	return text
}

func describeSetting(ctx context.Context) string {
	setting := fmt.Sprintf("%d cores", runtime.GOMAXPROCS(0))
	if proc, err := procfs.NewDefaultFS(); err == nil {
		if cpus, err := proc.CPUInfo(); err == nil && len(cpus) > 0 {
			setting += " of " + cpus[0].ModelName
		}
	}
	setting += ", " + runtime.Version()
	if commit, err := exec.CommandContext(ctx, "git", "describe", "--always", "--dirty").Output(); err == nil {
		setting += ", Coincide " + strings.TrimSpace(string(commit))
	}
	return setting
}

type results []result

// loadResults returns none if the file does not exist.
func loadResults(path string) (all results, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err == nil {
		err = json.Unmarshal(data, &all)
	}
	if err != nil {
		return nil, fmt.Errorf("the results in %s: %w; move the file away, or name another with --results", path, err)
	}
	return all, nil
}

func (all results) save(path string) error {
	data, err := json.MarshalIndent(all, "", "\t")
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", append(data, '\n'), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// merged puts newer runs in place of all the older ones of their scenario and system.
func (all results) merged(newer results) results {
	kept := slices.DeleteFunc(slices.Clone(all), func(old result) bool {
		return len(newer.of(old.Scenario.Name, old.System)) > 0
	})
	return append(kept, newer...)
}

func (all results) of(scenario string, sys system) results {
	return slices.DeleteFunc(slices.Clone(all), func(r result) bool { return r.Scenario.Name != scenario || r.System != sys })
}

func (all results) failed() results {
	return slices.DeleteFunc(slices.Clone(all), func(r result) bool { return r.Error == "" })
}
