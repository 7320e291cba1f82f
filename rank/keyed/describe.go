package keyed

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/ftrun/ftrun/internal/codec"
)

// describe returns what the journal records of a generic call.
func describe(name string, types ...string) string {
	return name + "[" + strings.Join(types, ", ") + "]"
}

// typeOf returns a type's name, and a fingerprint that changes with its definition.
func typeOf[T any](c *codec.Codec[T]) string { return fmt.Sprintf("%s#%016x", c.Name, c.Fingerprint) }

var fingerprint = regexp.MustCompile(`#[0-9a-f]{16}`)

func withoutFingerprints(description string) string {
	return fingerprint.ReplaceAllString(description, "")
}
