// Command results measures the papers' claims in the simulator, and writes
// results.md and its plots. Every run is seeded, so the output changes only when
// the code does.
//
//	go run ./scripts/results
package main

import (
	"bytes"
	"context"
	_ "embed"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"text/template"

	"github.com/coincide-bft/coincide/agreement/sim"
	"github.com/coincide-bft/coincide/sortition"
)

//go:embed results.md.tmpl
var page string

func main() {
	dir := flag.String("out", "docs", "`folder` for results.md and img/")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := newLab(context.Background(), os.Stderr).publish(*dir); err != nil {
		fmt.Fprintln(os.Stderr, "results:", err)
		os.Exit(1)
	}
}

// A lab runs experiments and collects their tables and plots. After the first error
// it runs nothing more.
type lab struct {
	ctx      context.Context
	progress io.Writer
	err      error
	tables   map[string]*table
	charts   map[string]*chart
}

func newLab(ctx context.Context, progress io.Writer) *lab {
	return &lab{ctx: ctx, progress: progress, tables: map[string]*table{}, charts: map[string]*chart{}}
}

// publish writes nothing unless every experiment ran.
func (l *lab) publish(dir string) error {
	if _, err := os.Stat(dir); err != nil {
		return fmt.Errorf("%w: run this from the repository's root, or give --out", err)
	}
	experiments := []func(){
		l.cost, l.vrfCoin, l.otherCoins, l.dpCoin, l.rounds, l.dpRounds, l.committees, l.stalledHeights,
		l.corrupting, l.redrawing, l.stranding, l.outcomes, l.reading,
	}
	for i, experiment := range experiments {
		fmt.Fprintf(l.progress, "experiment %d of %d\n", i+1, len(experiments))
		if experiment(); l.err != nil {
			return l.err
		}
	}
	return l.write(dir, page)
}

func (l *lab) write(dir, page string) error {
	t, err := template.New("results").Option("missingkey=error").Parse(page)
	if err != nil {
		return err
	}
	var text bytes.Buffer
	if err := t.Execute(&text, l.tables); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Join(dir, "img"), 0o755); err != nil {
		return err
	}
	for name, c := range l.charts {
		if err := c.save(filepath.Join(dir, "img", "results-"+name+".svg")); err != nil {
			return fmt.Errorf("plot %s: %w", name, err)
		}
	}
	return os.WriteFile(filepath.Join(dir, "results.md"), text.Bytes(), 0o644)
}

// run makes runs from seed 1. A failure that no broken assumption predicts is an error.
func (l *lab) run(cfg sim.Config, runs int) (report sim.Report) {
	if cfg.Seed = max(cfg.Seed, 1); l.err == nil {
		report, l.err = sim.Run(l.ctx, cfg, runs, nil)
	}
	if f := report.Failure; f != nil && f.Predicted == "" {
		l.err = fmt.Errorf("%s: %s; replay it with `%s`", f.Kind, f.What, f.Config.Command())
	}
	return report
}

// expect makes it an error if something that the page says does not hold.
func (l *lab) expect(holds bool, format string, args ...any) {
	if !holds && l.err == nil {
		l.err = fmt.Errorf(format, args...)
	}
}

func (l *lab) committee(cfg sim.Config) (c sortition.Committee) {
	if l.err == nil {
		_, c, l.err = cfg.Complete()
	}
	return c
}

func policy(faulty, security int) sortition.Policy {
	return sortition.Policy{Faulty: sortition.FaultyCount(faulty), Security: security}
}

func ratio(part, whole int) float64 { return float64(part) / float64(max(whole, 1)) }
