package main

import (
	"image/color"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A chart is a line plot. Measurements are solid with marks, and claims are dashed.
type chart struct {
	title, x, y string
	logX, logY  bool
	headroom    float64 // the share of the height that is kept free for the legend
	series      []*series
}

type series struct {
	name   string
	claim  bool
	points plotter.XYs
}

func (l *lab) chart(name string, c chart) *chart {
	l.charts[name] = &c
	return &c
}

func (c *chart) measured(name string, x, y float64) { c.add(name, false, x, y) }
func (c *chart) claimed(name string, x, y float64)  { c.add(name, true, x, y) }

// add leaves out a zero that a logarithmic axis cannot show. The table has it.
func (c *chart) add(name string, claim bool, x, y float64) {
	if c.logY && y <= 0 {
		return
	}
	i := slices.IndexFunc(c.series, func(s *series) bool { return s.name == name })
	if i < 0 {
		i, c.series = len(c.series), append(c.series, &series{name: name, claim: claim})
	}
	c.series[i].points = append(c.series[i].points, plotter.XY{X: x, Y: y})
}

func (c *chart) save(path string) error {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = c.title, c.x, c.y
	for _, f := range []*font.Font{
		&p.Title.TextStyle.Font, &p.X.Label.TextStyle.Font, &p.Y.Label.TextStyle.Font,
		&p.X.Tick.Label.Font, &p.Y.Tick.Label.Font, &p.Legend.TextStyle.Font,
	} {
		f.Variant, f.Size = "Sans", 11
	}
	p.Title.TextStyle.Font.Size, p.Title.Padding = 13, 8
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs, p.Legend.ThumbnailWidth = true, true, 8, 28
	p.Legend.Padding = 3
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 230}, color.Gray{Y: 230}
	p.Add(grid)
	for i, s := range c.series {
		if err := s.draw(p, i); err != nil {
			return err
		}
	}
	c.scale(p)
	svg, err := p.WriterTo(7*vg.Inch, 4.2*vg.Inch, "svg")
	if err != nil {
		return err
	}
	var text strings.Builder
	if _, err := svg.WriteTo(&text); err != nil {
		return err
	}
	// Not every reader has the font that the layout is for; the others have its widths.
	const family = "font-family:Liberation Sans"
	return os.WriteFile(path, []byte(strings.ReplaceAll(text.String(), family, family+",Arial,Helvetica")), 0o644)
}

func (s *series) draw(p *plot.Plot, index int) error {
	// Okabe and Ito's colours, which readers with any common colour blindness tell apart.
	colours := []color.RGBA{{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {230, 159, 0, 255}, {0, 0, 0, 255}}
	shapes := []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.RingGlyph{}, draw.CrossGlyph{}}
	line, marks, err := plotter.NewLinePoints(s.points)
	if err != nil {
		return err
	}
	line.Color, line.Width = colours[index%len(colours)], 1.5
	if s.claim {
		line.Dashes = []vg.Length{5, 3}
		p.Add(line)
		p.Legend.Add(s.name, line)
		return nil
	}
	marks.Color, marks.Shape, marks.Radius = line.Color, shapes[index%len(shapes)], 3
	p.Add(line, marks)
	p.Legend.Add(s.name, line, marks)
	return nil
}

func (c *chart) scale(p *plot.Plot) {
	var ticks plot.ConstantTicks
	for _, s := range c.series {
		for _, point := range s.points {
			tick := plot.Tick{Value: point.X, Label: strconv.FormatFloat(point.X, 'f', -1, 64)}
			if !slices.Contains(ticks, tick) {
				ticks = append(ticks, tick)
			}
		}
	}
	p.X.Tick.Marker = ticks
	if p.X.Max *= 1.02; c.logX {
		p.X.Scale, p.X.Max = plot.LogScale{}, 1.1*p.X.Max
	}
	if c.logY {
		p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
		p.Y.Max *= math.Pow(p.Y.Max/p.Y.Min, c.headroom/(1-c.headroom))
		return
	}
	p.Y.Min, p.Y.Max = 0, p.Y.Max/(1-c.headroom)
	p.Y.Tick.Marker = plot.TickerFunc(roundTicks)
}

// roundTicks marks at most ten multiples of 1, 2 or 5 times a power of ten, from 0.
func roundTicks(_, top float64) (ticks []plot.Tick) {
	step := 1
	for i := 0; float64(10*step) < top; i++ {
		step = step * []int{4, 5, 4}[i%3] / 2
	}
	for value := 0; float64(value) <= top; value += step {
		ticks = append(ticks, plot.Tick{Value: float64(value), Label: strconv.Itoa(value)})
	}
	return ticks
}

func logTicks(bottom, top float64) []plot.Tick {
	ticks := plot.LogTicks{Prec: -1}.Ticks(bottom, top)
	for i, tick := range ticks {
		if tick.Label != "" && tick.Value >= 1000 {
			ticks[i].Label = message.NewPrinter(language.English).Sprint(int(math.Round(tick.Value)))
		}
	}
	return ticks
}
