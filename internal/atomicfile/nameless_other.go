//go:build !linux

package atomicfile

import (
	"errors"
	"os"
)

func openNameless(string) (*os.File, error) { return nil, errors.ErrUnsupported }

func giveName(*os.File) error { return errors.ErrUnsupported }
