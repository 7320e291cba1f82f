package plots

import (
	"image/color"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A style is how a series looks. Colour and shape both differ, for readers who
// cannot tell colours apart.
type style struct {
	color  color.Color
	glyph  draw.GlyphDrawer
	dashed bool
	// columns stand for points that no line should join.
	columns bool
}

// The colours are from Okabe and Ito's palette.
var (
	blue      = style{color: color.RGBA{0x00, 0x72, 0xb2, 0xff}, glyph: draw.CircleGlyph{}}
	orange    = style{color: color.RGBA{0xe6, 0x9f, 0x00, 0xff}, glyph: draw.BoxGlyph{}}
	green     = style{color: color.RGBA{0x00, 0x9e, 0x73, 0xff}, glyph: draw.PyramidGlyph{}}
	purple    = style{color: color.RGBA{0xcc, 0x79, 0xa7, 0xff}, glyph: draw.BoxGlyph{}}
	vermilion = style{color: color.RGBA{0xd5, 0x5e, 0x00, 0xff}, glyph: draw.CrossGlyph{}}
	column    = style{color: color.RGBA{0x56, 0xb4, 0xe9, 0xff}, columns: true}
	reference = style{color: color.Gray{0x70}, dashed: true}
	published = style{color: color.Gray{0x70}, glyph: draw.RingGlyph{}, dashed: true}
)

// A point is a median with a bar from low to high.
type point struct{ x, y, low, high float64 }

func exact(x, y float64) point { return point{x, y, y, y} }

type series struct {
	name   string
	style  style
	points []point
}

func (s series) Len() int                { return len(s.points) }
func (s series) XY(i int) (x, y float64) { return s.points[i].x, s.points[i].y }
func (s series) YError(i int) (down, up float64) {
	p := s.points[i]
	return p.y - p.low, p.high - p.y
}

// A level is a horizontal line to compare with.
type level struct {
	name string
	y    float64
}

// A panel is one pair of axes.
type panel struct {
	title, xLabel, yLabel string
	// measured decides whether the panel is drawn, and where its x ticks are.
	measured []series
	// context and levels are drawn behind it.
	context []series
	levels  []level
	// The x axis is logarithmic unless it has names, which stand at 1, 2 and so on.
	names []string
	// The y axis is logarithmic, or starts at zero, or fits a ratio.
	logY, ratio bool
}

func (p panel) empty() bool {
	return !slices.ContainsFunc(p.measured, func(s series) bool { return s.Len() > 0 })
}

func (p panel) plot() (*plot.Plot, error) {
	out := plot.New()
	out.Title.Text, out.X.Label.Text, out.Y.Label.Text = p.title, p.xLabel, p.yLabel
	applyStyle(out)
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{0xd0}
	out.Add(grid)

	var xs []float64
	for _, s := range p.measured {
		for _, pt := range s.points {
			xs = append(xs, pt.x)
		}
	}
	slices.Sort(xs)
	// Context gets ticks only where they cannot collide with those of the data.
	for _, s := range p.context {
		for _, pt := range s.points {
			if pt.x > 2*xs[len(xs)-1] || pt.x < xs[0]/2 {
				xs = slices.Sorted(slices.Values(append(xs, pt.x)))
			}
		}
	}
	xs = slices.Compact(xs)
	left, right := p.xAxis(out, xs)

	behind := slices.Clone(p.context)
	for _, l := range p.levels {
		behind = append(behind, series{l.name, reference, []point{exact(left, l.y), exact(right, l.y)}})
	}
	all := slices.Concat(sideBySide(p.measured, right/left), behind)
	legend := 0
	var layers [][]plot.Plotter
	for _, s := range all {
		if s.Len() == 0 {
			continue
		}
		parts, thumbnails, err := s.plotters()
		if err != nil {
			return nil, err
		}
		layers = append(layers, parts)
		if s.name != "" {
			out.Legend.Add(s.name, thumbnails...)
			legend++
		}
	}
	// The first series is the one that matters most, so it goes on top.
	for _, parts := range slices.Backward(layers) {
		out.Add(parts...)
	}
	out.X.Min, out.X.Max = min(out.X.Min, left), max(out.X.Max, right)
	p.yAxis(out, legend)
	return out, nil
}

// sideBySide moves series a little apart along a logarithmic axis whose ends have
// the ratio span, so that their bars do not hide each other.
func sideBySide(all []series, span float64) []series {
	const gap = 0.012 // of the axis
	all = slices.DeleteFunc(slices.Clone(all), func(s series) bool { return s.Len() == 0 })
	for i := range all {
		all[i].points = slices.Clone(all[i].points)
		for j := range all[i].points {
			all[i].points[j].x *= math.Pow(span, gap*(float64(i)-float64(len(all)-1)/2))
		}
	}
	return all
}

func (p panel) xAxis(out *plot.Plot, xs []float64) (left, right float64) {
	var ticks plot.ConstantTicks
	if p.names != nil {
		for i, name := range p.names {
			ticks = append(ticks, plot.Tick{Value: float64(i + 1), Label: name})
		}
		out.X.Tick.Marker = ticks
		return 0.6, float64(len(p.names)) + 0.4
	}
	for _, x := range xs {
		ticks = append(ticks, plot.Tick{Value: x, Label: strconv.Itoa(int(x))})
	}
	out.X.Scale, out.X.Tick.Marker = plot.LogScale{}, ticks
	return xs[0] / 1.3, xs[len(xs)-1] * 1.3
}

// yAxis leaves a band above the data free for the legend.
func (p panel) yAxis(out *plot.Plot, legendLines int) {
	const lineShare = 0.07
	room := 1 / (0.95 - lineShare*float64(legendLines))
	y := &out.Y
	switch {
	case p.logY:
		y.Min /= 1.5
		y.Max = y.Min * math.Pow(max(y.Max/y.Min, 5), room)
		y.Scale, y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
		return
	case p.ratio:
		y.Min, y.Max = min(y.Min, 0.95)-0.02, max(y.Max, 1.05)
	default:
		y.Min = 0
	}
	y.Max = y.Min + (y.Max-y.Min)*room
	y.Tick.Marker = plot.TickerFunc(linearTicks)
}

// linearTicks puts at most eight ticks at multiples of 1, 2 or 5 times a power of ten.
func linearTicks(low, high float64) []plot.Tick {
	power := math.Pow(10, math.Floor(math.Log10((high-low)/8)))
	var step float64
	for _, multiple := range []float64{10, 5, 2, 1} {
		if (high-low)/(multiple*power) < 8 {
			step = multiple * power
		}
	}
	decimals := max(int(-math.Floor(math.Log10(step)+1e-9)), 0)
	var ticks []plot.Tick
	for i := math.Ceil(low / step); i*step <= high; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: strconv.FormatFloat(i*step, 'f', decimals, 64)})
	}
	return ticks
}

// logTicks labels the powers of ten, and on a short axis also 2 and 5 times them.
func logTicks(low, high float64) []plot.Tick {
	multiples := []float64{1}
	if high/low < 1000 {
		multiples = []float64{1, 2, 5}
	}
	var ticks []plot.Tick
	for exponent := int(math.Floor(math.Log10(low))); math.Pow10(exponent) <= high; exponent++ {
		for _, multiple := range multiples {
			if v := multiple * math.Pow10(exponent); low <= v && v <= high {
				ticks = append(ticks, plot.Tick{Value: v, Label: strconv.FormatFloat(v, 'f', max(-exponent, 0), 64)})
			}
		}
	}
	return ticks
}

func (s series) plotters() ([]plot.Plotter, []plot.Thumbnailer, error) {
	bars, err := plotter.NewYErrorBars(s)
	if err != nil {
		return nil, nil, err
	}
	bars.Color, bars.Width, bars.CapWidth = s.style.color, vg.Points(0.9), vg.Points(5)
	if s.style.columns {
		bars.Color = color.Gray{0x20}
		columns, err := s.columns()
		return append(columns, bars), nil, err
	}
	line, marks, err := plotter.NewLinePoints(s)
	if err != nil {
		return nil, nil, err
	}
	line.Color, line.Width = s.style.color, vg.Points(1.6)
	if s.style.dashed {
		line.Width, line.Dashes = vg.Points(1), []vg.Length{vg.Points(4), vg.Points(3)}
	}
	if s.style.glyph == nil {
		return []plot.Plotter{line}, []plot.Thumbnailer{line}, nil
	}
	marks.GlyphStyle = draw.GlyphStyle{Color: s.style.color, Radius: vg.Points(3.2), Shape: s.style.glyph}
	if s.style.dashed {
		bars.CapWidth = 0 // a reference has no spread
	}
	return []plot.Plotter{line, bars, marks}, []plot.Thumbnailer{line, marks}, nil
}

func (s series) columns() ([]plot.Plotter, error) {
	const half = 0.3
	var columns []plot.Plotter
	for _, p := range s.points {
		box, err := plotter.NewPolygon(plotter.XYs{{X: p.x - half}, {X: p.x - half, Y: p.y}, {X: p.x + half, Y: p.y}, {X: p.x + half}})
		if err != nil {
			return nil, err
		}
		box.Color, box.Width = s.style.color, 0
		columns = append(columns, box)
	}
	return columns, nil
}

func applyStyle(out *plot.Plot) {
	out.Title.TextStyle.Font, out.Title.Padding = sans(11.5), vg.Points(6)
	for _, axis := range []*plot.Axis{&out.X, &out.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans(10), sans(9.5)
		axis.Label.Padding, axis.Padding, axis.Tick.Length = vg.Points(4), 0, vg.Points(4)
		axis.Color, axis.Tick.Color = color.Gray{0x60}, color.Gray{0x60}
	}
	out.Legend.TextStyle.Font = sans(9.5)
	out.Legend.Top, out.Legend.Left = true, true
	out.Legend.XOffs, out.Legend.Padding = vg.Points(8), vg.Points(2)
}
