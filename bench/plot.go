package main

import (
	"fmt"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	plotWidth  = 640
	barHeight  = 15
	panelFrame = 55 // the height of a panel's title and axis
	// labelRoom is how much longer than the longest bar an axis is.
	labelRoom = 1.15
)

// A panel is one figure, for each scenario of one kind, over slow links or on loopback.
type panel struct {
	title   string
	kind    kind
	delayed bool
	figure  figure
}

var panels = []panel{
	{"Median latency over slow links, in ms (less is better)", lightLoad, true, figures.p50},
	{"Throughput over slow links, in tx/s (more is better)", fullLoad, true, figures.throughput},
	{"Throughput on loopback, in tx/s (more is better)", fullLoad, false, figures.throughput},
	{"Median latency on loopback, in ms (less is better)", lightLoad, false, figures.p50},
}

// A bar without a name is a gap.
type bar struct {
	name   string
	spread spread
	ours   bool
}

// bars leaves out CometBFT's defaults, whose seconds would flatten all else.
func (p panel) bars(all results) (bars []bar) {
	network := ""
	for _, s := range scenarios {
		for _, sys := range []system{all.rival(s), simplex, coincide} {
			b := bar{s.title() + ": " + sys.title(), all.of(s.Name, sys).spread(p.figure), sys == coincide}
			if s.Kind != p.kind || s.delayed() != p.delayed || s.thin() || len(b.spread) == 0 {
				continue
			}
			if b.ours && s.NoIndex && !s.ABCI {
				b.name += ", no index"
			}
			if network != "" && network != s.title() {
				bars = append(bars, bar{})
			}
			bars, network = append(bars, b), s.title()
		}
	}
	return bars
}

// drawPlot returns an SVG with a bar for each median and a line for its range, or nil if
// there is nothing to show.
func drawPlot(all results) (*vgsvg.Canvas, error) {
	var plots []*plot.Plot
	var heights []vg.Length
	var total vg.Length
	for _, p := range panels {
		bars := p.bars(all)
		if len(bars) == 0 {
			continue
		}
		chart, err := barChart(p.title, bars)
		if err != nil {
			return nil, fmt.Errorf("plotting: %w", err)
		}
		height := vg.Length(panelFrame + barHeight*len(bars))
		plots, heights, total = append(plots, chart), append(heights, height), total+height
	}
	if len(plots) == 0 {
		return nil, nil
	}
	svg := vgsvg.New(plotWidth, total)
	rest := draw.New(svg)
	rest.SetColor(color.White)
	rest.Fill(rest.Path())
	for i, chart := range plots {
		total -= heights[i]
		chart.Draw(draw.Crop(rest, 8, -8, total+8, -8))
		rest.Max.Y = total
	}
	return svg, nil
}

func barChart(title string, bars []bar) (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.Title.Padding = title, 6
	p.Title.TextStyle.Font, p.X.Tick.Label.Font, p.Y.Tick.Label.Font = sans(12), sans(9), sans(9)
	var names []string
	for _, b := range slices.Backward(bars) {
		if b.name != "" {
			if err := b.addTo(p, float64(len(names))); err != nil {
				return nil, err
			}
		}
		names = append(names, b.name)
	}
	p.NominalY(names...)
	p.X.Min, p.X.Max, p.X.Tick.Marker = 0, p.X.Max*labelRoom, plot.TickerFunc(plainTicks)
	p.Y.Min, p.Y.Max = -0.5, float64(len(bars))-0.5
	return p, nil
}

func (b bar) addTo(p *plot.Plot, y float64) error {
	box, err := plotter.NewBarChart(plotter.Values{b.spread.median()}, barHeight-3)
	if err != nil {
		return err
	}
	box.Horizontal, box.XMin, box.LineStyle.Width, box.Color = true, y, 0, color.Gray{Y: 0xb4}
	if b.ours {
		box.Color = color.RGBA{R: 0x3b, G: 0x8e, B: 0xd0, A: 0xff}
	}
	ends := plotter.XYs{{X: slices.Min(b.spread), Y: y}, {X: slices.Max(b.spread), Y: y}}
	line, err := plotter.NewLine(ends)
	if err != nil {
		return err
	}
	label, err := plotter.NewLabels(plotter.XYLabels{XYs: ends[1:], Labels: []string{number(b.spread.median())}})
	if err != nil {
		return err
	}
	label.Offset.X, label.TextStyle[0].Font, label.TextStyle[0].YAlign = 4, sans(9), text.YCenter
	p.Add(box, line, label)
	return nil
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func plainTicks(from, to float64) []plot.Tick {
	ticks := slices.DeleteFunc(plot.DefaultTicks{}.Ticks(from, to), plot.Tick.IsMinor)
	for i := range ticks {
		ticks[i].Label = number(ticks[i].Value)
	}
	return ticks
}
