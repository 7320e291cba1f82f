package jobfiles

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"github.com/ftrun/ftrun/internal/atomicfile"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/jobdir"
)

const (
	specName, keyName, programName = "job.json", "key", "program.json"
	statusName                     = "status.json"
	inputName, inputStateName      = "input", "input.json"
	// ReportName is the file that has the report of a job that has ended.
	ReportName = "report.json"
)

// topNames are those in the directory itself. One is where ftfarm keeps its commands.
var topNames = []string{specName, keyName, ReportName, "ftfarm-commands"}

// A Job is a directory that holds one.
type Job struct {
	Spec
	// Top is the directory as this process reaches it.
	Top jobdir.OS
	// State is the one inside it that has all the files which change. Its name is unique to the
	// job. So if Top is removed and made anew, the old job's hosts cannot take the new for theirs.
	State jobdir.OS
}

func newJob(spec Spec, path string) *Job {
	return &Job{Spec: spec, Top: jobdir.OS(path), State: jobdir.OS(filepath.Join(path, "state-"+spec.ID))}
}

func encodeJSON[T Spec | Status | programFile](value T) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	// These types hold nothing that JSON cannot.
	_ = encoder.Encode(value)
	return out.Bytes()
}

// readJSON looks at the version first, since the rest may have changed its form.
func readJSON[T Spec | Status | programFile | inputState](dir jobdir.FS, name string) (value T, err error) {
	text, err := jobdir.ReadFile(dir, name)
	if err != nil {
		return value, err
	}
	var head struct{ Version int }
	if err = json.Unmarshal(text, &head); err == nil {
		if err := jobdir.CheckVersion(name, head.Version); err != nil {
			return value, err
		}
		err = json.Unmarshal(text, &value)
	}
	if err != nil {
		return value, fmt.Errorf("%s is damaged: %w", name, err)
	}
	return value, nil
}

// CheckNew returns an error unless a job can be started in the directory, which need not exist.
func CheckNew(path string) error {
	names, err := jobdir.OS(path).List()
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("--job-dir: cannot use %s: %w", path, atomicfile.Cause(err))
	}
	// An empty one is about to be closed to others.
	if err := checkOwner(path, len(names) > 0); err != nil {
		return fmt.Errorf("--job-dir: %w", err)
	}
	if slices.Contains(names, specName) {
		return takenError(path)
	}
	if i := slices.IndexFunc(names, func(name string) bool { return slices.Contains(topNames, name) }); i >= 0 {
		return fmt.Errorf("--job-dir: %s has a file %s, which is a name that the job needs: choose another directory", path, names[i])
	}
	return nil
}

func takenError(path string) error {
	if _, err := os.Stat(filepath.Join(path, ReportName)); err == nil {
		return fmt.Errorf("--job-dir: %[1]s holds a job already, which has ended: ftrun --attach %[1]s shows it; for another run, choose another directory", path)
	}
	return fmt.Errorf("--job-dir: %[1]s holds a job already: see ftrun --status %[1]s, add hosts to it with ftrun --join %[1]s, or choose another directory", path)
}

// checkOwner keeps a user from running a command that another has put in the directory.
func checkOwner(path string, private bool) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if owner := int(info.Sys().(*syscall.Stat_t).Uid); owner != os.Geteuid() {
		return fmt.Errorf("%s belongs to another user, %s, and a job's directory serves only its owner", path, userName(owner))
	}
	if private && info.Mode().Perm()&0o022 != 0 {
		return fmt.Errorf("other users can write to %[1]s, and so could change the job's command: run chmod go-w %[1]s", path)
	}
	return nil
}

func userName(id int) string {
	if u, err := user.LookupId(strconv.Itoa(id)); err == nil {
		return u.Username
	}
	return "with ID " + strconv.Itoa(id)
}

// MakeDirectory makes that of a new job if need be, and keeps others from writing to it.
func MakeDirectory(path string) error {
	err := os.MkdirAll(filepath.Dir(path), 0o777)
	if err == nil {
		if err = os.Mkdir(path, 0o700); errors.Is(err, fs.ErrExist) {
			err = closeToOthers(path)
		}
	}
	if err != nil {
		return fmt.Errorf("--job-dir: cannot make %s: %w", path, atomicfile.Cause(err))
	}
	return nil
}

// Create puts a new job, with a new key, in its directory.
func Create(spec Spec) (*Job, error) {
	key := make([]byte, control.SecretBytes)
	_, _ = rand.Read(key)
	spec.ID = digest(key)
	path := string(spec.JobDir)
	j := newJob(spec, path)
	// Of two launchers that start at once, only one makes this link.
	err := jobdir.Create(j.Top, keyName, fmt.Appendf(nil, "%s%d %x\n", keyPrefix, jobdir.Version, key))
	if err == nil {
		err = os.Mkdir(string(j.State), 0o700)
	}
	if err == nil {
		err = jobdir.Create(j.Top, specName, encodeJSON(j.Spec))
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil, takenError(path)
	case err != nil:
		return nil, fmt.Errorf("--job-dir: cannot use %s, which needs files and hard links: %w", path, atomicfile.Cause(err))
	}
	return j, nil
}

func closeToOthers(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode().Perm()&0o022 == 0 {
		return err
	}
	return os.Chmod(path, info.Mode()&^0o022)
}

// Discard removes a job that has started no rank, so that the directory can be used again.
func (j *Job) Discard() {
	_ = os.RemoveAll(string(j.State))
	for _, name := range topNames {
		_ = j.Top.Remove(name)
	}
}

// Open returns the job in a directory of this user's.
func Open(path string) (*Job, error) {
	const shared = "a job's directory must be on a file system that all its hosts share"
	err := checkOwner(path, true)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s does not exist on this host; %s", path, shared)
	}
	if err == nil {
		// NFS may remember that a name was absent, until the directory is opened.
		_, err = jobdir.OS(path).List()
	}
	var spec Spec
	if err == nil {
		spec, err = readJSON[Spec](jobdir.OS(path), specName)
	}
	if err == nil {
		err = checkOwner(filepath.Join(path, specName), true)
	}
	_, isPathError := errors.AsType[*fs.PathError](err)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s holds no job; %s", path, shared)
	case isPathError:
		return nil, fmt.Errorf("cannot read the job in %s: %w", path, atomicfile.Cause(err))
	case err != nil:
		return nil, err
	case len(spec.Args) == 0 || spec.HangTimeout <= 0:
		return nil, fmt.Errorf("%s is damaged: it has no command", filepath.Join(path, specName))
	}
	return newJob(spec, path), nil
}

// CheckCanRun returns an error unless this ftrun can be one of the job's hosts.
func (j *Job) CheckCanRun() error {
	if j.Release != releaseAndProtocol() {
		return fmt.Errorf("the job runs another release of ftrun, %s, and this is %s: use the job's", j.Release, releaseAndProtocol())
	}
	if err := j.CheckAtHome(); err != nil {
		return err
	}
	_, err := j.Key()
	return err
}

// CheckAtHome returns an error if the directory is not where the job's hosts look for it.
func (j *Job) CheckAtHome() error {
	here, errHere := os.Stat(string(j.Top))
	if home, err := os.Stat(string(j.JobDir)); err != nil || errHere != nil || !os.SameFile(here, home) {
		return fmt.Errorf("%s is not the job's own directory, but has been copied, moved or mounted elsewhere: every host must have it at %s", j.Top, j.JobDir)
	}
	return nil
}

// Home returns the path by which all hosts know the directory.
func (j *Job) Home() string { return string(j.JobDir) }

const keyPrefix = "ftrun-key-"

func digest(key []byte) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:8])
}

// Key returns the secret of the job's connections.
func (j *Job) Key() (key []byte, err error) {
	path := filepath.Join(string(j.Top), keyName)
	text, err := jobdir.ReadFile(j.Top, keyName)
	if err != nil {
		return nil, fmt.Errorf("cannot read the job's key in %s: %w", path, atomicfile.Cause(err))
	}
	if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o077 != 0 {
		return nil, fmt.Errorf("other users can read the job's key: run chmod 600 %s, on a file system that keeps permissions", path)
	}
	var version int
	if _, err := fmt.Sscanf(string(text), keyPrefix+"%d %x", &version, &key); err != nil || digest(key) != j.ID {
		return nil, fmt.Errorf("%s holds a wrong key, which is not this job's", path)
	}
	return key, jobdir.CheckVersion(keyName, version)
}
