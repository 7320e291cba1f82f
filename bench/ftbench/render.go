package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/bench/internal/plots"
	"github.com/ftrun/ftrun/bench/internal/report"
	"github.com/ftrun/ftrun/bench/internal/results"
	"github.com/ftrun/ftrun/bench/internal/suite"
)

const reportName = "report.md"

func renderCommand() *cli.Command {
	return &cli.Command{
		Name: "render", Category: categorySuite, Args: true, ArgsUsage: "RESULTS...",
		Usage: "make the report and plots again from suites' results.json, or their folders",
		Flags: []cli.Flag{&cli.StringFlag{Name: "out", Usage: "write them to `DIR`", DefaultText: "beside the results"}},
		Action: func(c *cli.Context) error {
			paths := c.Args().Slice()
			if len(paths) == 0 || len(paths) > 1 && c.String("out") == "" {
				return usagef("render takes one file of results, or several with --out, after its flags: ftbench render [--out DIR] RESULTS...")
			}
			var all *results.File
			for i, path := range paths {
				if info, err := os.Stat(path); err == nil && info.IsDir() {
					path = filepath.Join(path, suite.ResultsName)
				}
				file, err := results.Load(path)
				if err != nil {
					return err
				}
				if paths[i] = path; all == nil {
					all = file
				} else if slices.ContainsFunc(paths[:i], func(earlier string) bool { return sameFile(earlier, path) }) {
					return usagef("%s is given twice, which would count its runs twice", path)
				} else if err := all.Merge(file); err != nil {
					return fmt.Errorf("%s cannot join %s: %w", path, paths[0], err)
				}
			}
			return render(c, all, cmp.Or(c.String("out"), filepath.Dir(paths[0])))
		},
	}
}

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

// render writes the report and the plots to dir, and then prints the report, so
// that a closed pipe costs no file.
func render(c *cli.Context, file *results.File, dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	images, err := plots.Write(file, dir)
	if err != nil {
		return err
	}
	printed := []byte(report.Markdown(file))
	page := string(printed)
	for i, name := range images {
		if i == 0 {
			page += "\n## Plots\n"
		}
		page += fmt.Sprintf("\n![%s](%s)\n", strings.TrimSuffix(name, filepath.Ext(name)), name)
	}
	if err := os.WriteFile(filepath.Join(dir, reportName), []byte(page), 0o666); err != nil {
		return err
	}
	if wantsJSON(c) {
		if printed, err = file.Marshal(); err != nil {
			return err
		}
	}
	if _, err := c.App.Writer.Write(printed); err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "ftbench: wrote %s in %s\n", strings.Join(append([]string{reportName}, images...), ", "), dir)
	return nil
}
