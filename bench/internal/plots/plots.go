// Package plots draws results as PNG files.
package plots

import (
	"bytes"
	"fmt"
	"image/color"
	"os"
	"path/filepath"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/ftrun/ftrun/bench/internal/report"
	"github.com/ftrun/ftrun/bench/internal/results"
)

const (
	panelWidth, panelHeight = 300 * vg.Length(1), 250 * vg.Length(1)
	minWidth                = 2 * panelWidth
	headHeight, margin      = 48 * vg.Length(1), 14 * vg.Length(1)
	dotsPerInch             = 132
)

// A figure is one file: rows of panels under a title.
type figure struct {
	name, title, bars string
	rows              [][]panel
}

func row(panels ...panel) [][]panel { return [][]panel{panels} }

// withoutEmpty drops the panels that have no runs, and the rows that are left with none.
func withoutEmpty(rows [][]panel) (kept [][]panel) {
	for _, panels := range rows {
		if panels = slices.DeleteFunc(panels, panel.empty); len(panels) > 0 {
			kept = append(kept, panels)
		}
	}
	return kept
}

// Write draws into dir each figure for which the file has runs, and returns the
// names of the files.
func Write(f *results.File, dir string) ([]string, error) {
	var written []string
	for _, fig := range []figure{throughput(f), overhead(f), detection(f), detectors(f), crashes(f), collectives(f), inRows(f), large(f)} {
		if fig.rows = withoutEmpty(fig.rows); len(fig.rows) == 0 {
			continue
		}
		subtitle := fmt.Sprintf("Medians; bars show %s. %s.", fig.bars, report.Hardware(f.Machine))
		if f.Quick {
			subtitle = "A quick suite: these times mean nothing."
		}
		name := fig.name + ".png"
		image, err := fig.png(subtitle)
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, name), image, 0o666)
		}
		if err != nil {
			return written, fmt.Errorf("drawing %s: %w", name, err)
		}
		written = append(written, name)
	}
	return written, nil
}

func (fig figure) png(subtitle string) ([]byte, error) {
	columns := 0
	for _, panels := range fig.rows {
		columns = max(columns, len(panels))
	}
	width := max(panelWidth*vg.Length(columns), minWidth)
	height := headHeight + (panelHeight+margin)*vg.Length(len(fig.rows))
	image := vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(dotsPerInch))
	canvas := draw.New(image)
	heading := text.Style{Color: color.Black, Font: sans(14), YAlign: draw.YTop, Handler: plot.DefaultTextHandler}
	canvas.FillText(heading, vg.Point{X: margin, Y: canvas.Max.Y - 8}, fig.title)
	heading.Color, heading.Font = color.Gray{0x60}, sans(9.5)
	canvas.FillText(heading, vg.Point{X: margin, Y: canvas.Max.Y - 26}, subtitle)

	tiles := draw.Tiles{
		Rows: len(fig.rows), Cols: columns, PadX: 1.5 * margin, PadY: margin,
		PadTop: headHeight, PadBottom: margin, PadLeft: margin, PadRight: margin,
	}
	for y, panels := range fig.rows {
		for x, p := range panels {
			drawn, err := p.plot()
			if err != nil {
				return nil, err
			}
			drawn.Draw(tiles.At(canvas, x, y))
		}
	}
	var encoded bytes.Buffer
	_, err := vgimg.PngCanvas{Canvas: image}.WriteTo(&encoded)
	return encoded.Bytes(), err
}

func sans(points vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: points}
}
