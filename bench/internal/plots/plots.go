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

// A figure is one file: a row of panels under a title.
type figure struct {
	name, title, bars string
	panels            []panel
}

// Write draws into dir each figure for which the file has runs, and returns the
// names of the files.
func Write(f *results.File, dir string) ([]string, error) {
	var written []string
	for _, fig := range []figure{throughput(f), overhead(f), detection(f), crashes(f), collectives(f), large(f)} {
		if fig.panels = slices.DeleteFunc(fig.panels, panel.empty); len(fig.panels) == 0 {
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
	row := make([]*plot.Plot, len(fig.panels))
	for i, p := range fig.panels {
		var err error
		if row[i], err = p.plot(); err != nil {
			return nil, err
		}
	}
	width := max(panelWidth*vg.Length(len(row)), minWidth)
	image := vgimg.NewWith(vgimg.UseWH(width, headHeight+panelHeight+margin), vgimg.UseDPI(dotsPerInch))
	canvas := draw.New(image)
	heading := text.Style{Color: color.Black, Font: sans(14), YAlign: draw.YTop, Handler: plot.DefaultTextHandler}
	canvas.FillText(heading, vg.Point{X: margin, Y: canvas.Max.Y - 8}, fig.title)
	heading.Color, heading.Font = color.Gray{0x60}, sans(9.5)
	canvas.FillText(heading, vg.Point{X: margin, Y: canvas.Max.Y - 26}, subtitle)

	tiles := draw.Tiles{Rows: 1, Cols: len(row), PadX: 1.5 * margin, PadTop: headHeight, PadBottom: margin, PadLeft: margin, PadRight: margin}
	for i, p := range row {
		p.Draw(tiles.At(canvas, i, 0))
	}
	var encoded bytes.Buffer
	_, err := vgimg.PngCanvas{Canvas: image}.WriteTo(&encoded)
	return encoded.Bytes(), err
}

func sans(points vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: points}
}
