package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
)

// maxCount keeps products of counts far from overflowing.
const maxCount = 1 << 40

// A count is a flag's whole number. Unlike cli.IntFlag it has a range, and does
// not read 010 as octal.
type count struct{ value, least, most int }

func (c *count) String() string { return strconv.Itoa(c.value) }

func (c *count) Set(text string) error {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < c.least || n > c.most {
		return fmt.Errorf("want a whole number from %d to %d", c.least, c.most)
	}
	c.value = n
	return nil
}

// flag makes the count a flag. A default that depends on other flags is described
// by defaultText.
func (c *count) flag(name, usage, defaultText string) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, Value: c, DefaultText: defaultText}
}

// A list is a flag's values, given with commas or by repeating the flag.
type list[T comparable] struct {
	values []T
	parse  func(string) (T, error)
}

func (l *list[T]) String() string { return "" }

func (l *list[T]) Set(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		v, err := l.parse(strings.TrimSpace(item))
		if err != nil {
			return err
		}
		if !slices.Contains(l.values, v) {
			l.values = append(l.values, v)
		}
	}
	return nil
}

// A choice is a flag's one value among some names.
type choice[T ~string] struct {
	value T
	names []T
}

func (c *choice[T]) String() string { return string(c.value) }

func (c *choice[T]) Set(text string) (err error) {
	c.value, err = oneOf(c.names)(text)
	return err
}

// oneOf returns a parser for a list of names, which takes them in any case.
func oneOf[T ~string](names []T) func(string) (T, error) {
	return func(text string) (T, error) {
		for _, name := range names {
			if strings.EqualFold(string(name), text) {
				return name, nil
			}
		}
		return "", fmt.Errorf("%q is none of %s", text, join(names))
	}
}

func join[T ~string](names []T) string {
	words := make([]string, len(names))
	for i, name := range names {
		words[i] = string(name)
	}
	return strings.Join(words, ", ")
}

// A duration may also be plain seconds, as in ftrun.
type duration struct{ time.Duration }

func (t *duration) Set(text string) error {
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return errors.New("want a positive duration, such as 90s or 5m")
	}
	t.Duration = d
	return nil
}

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true}
}

// wantsJSON takes --json before or after the command's name.
func wantsJSON(c *cli.Context) bool {
	return slices.ContainsFunc(c.Lineage(), func(c *cli.Context) bool { return c.Command != nil && c.Bool("json") })
}
