package console

import (
	"io"
	"maps"
	"strings"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/printable"
)

// NewLogger returns a logger that writes JSON lines, or else lines for people. A
// message says all that its fields do, so people get the message alone.
func NewLogger(out io.Writer, asJSON, verbose bool) zerolog.Logger {
	level := zerolog.InfoLevel
	if verbose {
		level = zerolog.DebugLevel
	}
	zerolog.TimeFieldFormat = "2006-01-02T15:04:05.000Z07:00"
	if asJSON {
		out = printableJSON{out}
	} else {
		parts := []string{zerolog.MessageFieldName}
		if verbose {
			parts = []string{zerolog.TimestampFieldName, zerolog.MessageFieldName}
		}
		out = zerolog.ConsoleWriter{
			Out:        out,
			NoColor:    true,
			TimeFormat: "15:04:05.000",
			PartsOrder: parts,
			FormatPrepare: func(fields map[string]any) error {
				message, _ := fields[zerolog.MessageFieldName].(string)
				if stack, ok := fields[zerolog.ErrorStackFieldName].(string); ok && stack != "" {
					message += "\n" + strings.TrimRight(stack, "\n")
				}
				maps.DeleteFunc(fields, func(name string, _ any) bool { return name != zerolog.TimestampFieldName })
				fields[zerolog.MessageFieldName] = "ftrun: " + printable.Text(message)
				return nil
			},
		}
	}
	return zerolog.New(out).Level(level).With().Timestamp().Logger()
}

// printableJSON takes whole lines.
type printableJSON struct{ out io.Writer }

func (p printableJSON) Write(line []byte) (int, error) {
	if _, err := p.out.Write(printable.JSON(line)); err != nil {
		return 0, err
	}
	return len(line), nil
}
