package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// An Action is what Prune does with a save.
type Action uint8

const (
	// Keep leaves the save as it is.
	Keep Action = iota
	// RemoveDrafts takes only unfinished files, from which no job can go on.
	RemoveDrafts
	// RemoveSave takes all of it.
	RemoveSave
)

// Prune applies to each save the action chosen for it, and returns those that it was not to remove. It
// removes only what this program could have written, and follows no link. Each
// thing that it had to leave has an error of its own.
func (d *Dir) Prune(action func(Save) Action) (kept []Save, left []error) {
	err := d.checkStillOurs()
	var saves []Save
	if err == nil {
		saves, err = d.saves()
	}
	if err != nil {
		return nil, []error{cannotRemove(err)}
	}
	for _, s := range slices.Backward(saves) {
		a := action(s)
		if a != RemoveSave {
			kept = append(kept, s)
		}
		if a != Keep && d.checkAlive() == nil {
			left = append(left, d.prune(s, a)...)
		}
	}
	return kept, left
}

func cannotRemove(err error) error { return fmt.Errorf("cannot remove old saves: %w", err) }

func foreign(path string) error {
	return fmt.Errorf("leaving %s alone, since this program did not write it", path)
}

// prune does not try again, since the next Prune takes what it misses.
func (d *Dir) prune(s Save, action Action) (left []error) {
	dir := d.PathOf(s)
	link, err := d.isLink(dir)
	var names []string
	if err == nil && !link {
		names, err = d.FS.ReadDir(dir)
	}
	switch {
	case link || isAny(err, syscall.ENOTDIR, syscall.ELOOP):
		return []error{foreign(dir)}
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return []error{cannotRemove(err)}
	}
	removed := 0
	for _, name := range names {
		path := filepath.Join(dir, name)
		if action == RemoveDrafts && !strings.HasSuffix(name, draftSuffix) {
			continue
		}
		ours, err := d.wrote(path)
		if ours {
			err = d.FS.Remove(path)
		}
		switch {
		case errors.Is(err, fs.ErrNotExist), ours && err == nil:
			removed++
		case err != nil:
			return append(left, cannotRemove(err))
		default:
			left = append(left, foreign(path))
		}
	}
	if removed == len(names) && (action == RemoveSave || removed > 0) {
		// NFS keeps a removed file under another name while it is open.
		if err := d.FS.Remove(dir); err != nil && !isAny(err, fs.ErrNotExist, syscall.ENOTEMPTY) {
			return []error{cannotRemove(err)}
		}
	}
	return left
}

func (d *Dir) isLink(path string) (bool, error) {
	parent, err := d.FS.EvalSymlinks(filepath.Dir(path))
	if err != nil {
		return false, fmt.Errorf("%s: %w", path, cause(err))
	}
	target, err := d.FS.EvalSymlinks(path)
	if err != nil {
		return false, fmt.Errorf("%s: %w", path, cause(err))
	}
	return target != filepath.Join(parent, filepath.Base(path)), nil
}

// wrote reports whether a file is a draft or a part of this program's, sound or not.
func (d *Dir) wrote(path string) (bool, error) {
	name, draft := strings.CutSuffix(filepath.Base(path), draftSuffix)
	if _, _, ok := numbersIn(name, partName); !ok {
		return false, nil
	}
	file, err := d.openFile(path, os.O_RDONLY|syscall.O_NOFOLLOW)
	if errors.Is(err, errNotAFile) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	p := openPart{file: file}
	defer p.close()
	switch err := p.readHeader(d.Identity); {
	case errors.Is(err, ErrDamaged) && !draft:
		return resemblesPart(file)
	case isFileSystemError(err):
		return false, err
	default:
		// A loss of power may have left anything in a draft.
		return err == nil || errors.Is(err, ErrDamaged), nil
	}
}
