package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

const (
	// The agent holds two pipes and a socket for each rank, and a handle on a
	// program behind a wrapper. Given room, proc.KillOnExit takes two more, and a
	// copy of the crash output one.
	filesPerRank  = 4
	optionalFiles = 3
	// spareFiles leaves room for what does not grow with the ranks: the runtime's own
	// descriptors, spawns and dials in progress, and a program's files.
	spareFiles = 112
)

// A command is what every rank of this host runs.
type command struct {
	setup   *link.Setup
	program string
	env     []string
	null    *os.File
	files   []uintptr
	// hasOptionalFiles says that the limit on descriptors allows for the optional ones.
	hasOptionalFiles bool
	shares           shares
}

func refusal(status int, cause error) *link.Refusal {
	return &link.Refusal{Status: status, Cause: cause.Error()}
}

func findProgram(setup *link.Setup) (string, *link.Refusal) {
	// With the dot, a file that is no directory fails too.
	if err := unix.Access(setup.Dir+"/.", unix.X_OK); err != nil {
		return "", refusal(coordinator.StatusUsage, fmt.Errorf("cannot work in %s: %w", setup.Dir, err))
	}
	program, err := locate(setup, setup.Args[0])
	if err != nil {
		return "", cannotRun(setup.Args[0], err)
	}
	return program, nil
}

func newCommand(setup *link.Setup) (*command, *link.Refusal) {
	program, refused := findProgram(setup)
	if refused != nil {
		return nil, refused
	}
	// A rank has a socket for each other rank, and inherits the agent's hard limit.
	local := len(setup.Ranks)
	limit, err := proc.RaiseFileLimit(uint64(max(filesPerRank*local, setup.Welcome.Size) + spareFiles))
	if err != nil {
		return nil, refusal(coordinator.StatusFailed, err)
	}
	null, err := os.Open(os.DevNull)
	if err != nil {
		return nil, refusal(coordinator.StatusFailed, err)
	}
	slots, added := max(local, setup.SlotCount), []string{"PWD=" + setup.Dir}
	if setup.JobDir != "" {
		added = append(added, control.EnvJobDir+"="+setup.JobDir)
	}
	// A job that runs inside another has not that one's directory.
	inherited := lastOfEach(slices.Concat(os.Environ(), setup.JobEnv), control.EnvJobDir)
	c := &command{
		setup:   setup,
		program: program,
		null:    null,
		shares:  shares{Share: setup.Share, ranks: slots, procs: hostProcs(), cores: allowedCores(), given: setup.Env},
		files:   inheritedFiles(control.Descriptor),
		env: lastOfEach(slices.Concat(inherited, added, setup.Env, []string{
			"FTRUN_SIZE=" + strconv.Itoa(setup.Welcome.Size),
			"FTRUN_LOCAL_SIZE=" + strconv.Itoa(slots),
			control.EnvDescriptor + "=" + strconv.Itoa(control.Descriptor),
		}), "FTRUN_RANK", "FTRUN_LOCAL_RANK", control.EnvStderr),
		hasOptionalFiles: limit >= uint64((filesPerRank+optionalFiles)*local+spareFiles),
	}
	if c.shares.gpus, err = gpusToSplit(setup.Share.GPUs, slots, c.env, setup.Env); err != nil {
		return nil, refusal(coordinator.StatusUsage, fmt.Errorf("--split-gpus: %w", err))
	}
	return c, nil
}

// inheritedFiles returns a child's descriptors up to last, with those below
// control.Descriptor that ftrun itself was given.
func inheritedFiles(last int) []uintptr {
	const closed = ^uintptr(0)
	files := slices.Repeat([]uintptr{closed}, last+1)
	for i := range min(last, control.Descriptor) {
		if flags, err := unix.FcntlInt(uintptr(i), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
			files[i] = uintptr(i)
		}
	}
	return files
}

func cannotRun(name string, err error) *link.Refusal {
	status := remote.StatusCannotRun
	switch {
	case errors.Is(err, errNotFound):
		status = remote.StatusNotFound
	case errors.Is(err, syscall.EAGAIN), errors.Is(err, syscall.ENOMEM), errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
		status, err = coordinator.StatusFailed, fmt.Errorf("out of processes, memory or files: %w", err)
	}
	return refusal(status, fmt.Errorf("cannot run %s: %w", name, err))
}

var errNotFound = errors.New("not found")

// locate returns the absolute path of a program. Like mpirun, it falls back on the
// working directory for a name that is not on PATH.
func locate(setup *link.Setup, name string) (string, error) {
	if name == "" {
		return "", errNotFound
	}
	dirs := []string{setup.Dir, setup.LaunchDir}
	failure := fmt.Errorf("%w in %s", errNotFound, setup.Dir)
	bare := !strings.Contains(name, "/")
	if filepath.IsAbs(name) {
		dirs, failure = []string{"/"}, errNotFound
	} else if bare {
		dirs = slices.Concat(filepath.SplitList(setup.Path), filepath.SplitList(os.Getenv("PATH")), dirs)
		failure = fmt.Errorf("%w on PATH or in %s", errNotFound, setup.Dir)
	}
	for _, dir := range dirs {
		if !filepath.IsAbs(dir) {
			dir = filepath.Join(setup.Dir, dir)
		}
		// Cleaning the path would change the meaning of ".." after a symbolic link.
		path := strings.TrimSuffix(dir, "/") + "/" + strings.TrimPrefix(strings.TrimPrefix(name, "./"), "/")
		info, err := os.Stat(path)
		switch {
		case bare && (err != nil || info.IsDir()), errors.Is(err, fs.ErrNotExist):
		case err != nil:
			failure = errors.Unwrap(err)
		case info.IsDir():
			failure = syscall.EISDIR
		case unix.Access(path, unix.X_OK) != nil:
			failure = fmt.Errorf("%s is not executable", path)
		default:
			return path, nil
		}
	}
	return "", failure
}

// lastOfEach keeps each variable's last value, and none of the dropped variables.
func lastOfEach(env []string, dropped ...string) []string {
	seen := map[string]bool{}
	for _, name := range dropped {
		seen[name] = true
	}
	var kept []string
	for _, pair := range slices.Backward(env) {
		if name, _, _ := strings.Cut(pair, "="); !seen[name] {
			seen[name] = true
			kept = append(kept, pair)
		}
	}
	slices.Reverse(kept)
	return kept
}

// A child is a rank's first process, and the agent's ends of its streams.
type child struct {
	pid     int
	socket  *os.File
	outputs [link.Streams]*os.File
	// stdin is nil except for rank 0.
	stdin *os.File
}

// openStdout gives a rank a terminal if its output is shown on one, since C and
// Python write by lines only there.
func (c *command) openStdout() (ours, theirs int, err error) {
	// All users of a host share a few thousand terminals.
	const mostTerminals = 512
	if options := c.setup.Options; options.Columns > 0 && len(c.setup.Ranks) <= mostTerminals {
		if ours, theirs, err = proc.Terminal(options.Rows, options.Columns); err == nil {
			return ours, theirs, nil
		}
	}
	return proc.Pipe()
}

func (c *command) start(number, local int, forker *proc.Forker) (started child, err error) {
	files := slices.Clone(c.files)
	files[0] = c.null.Fd()
	// connect gives one end of a new pipe or socket to the child as descriptor.
	var theirs, places []int
	connect := func(descriptor int, open func() (ours, theirs int, err error)) *os.File {
		var our, their int
		if err == nil {
			our, their, err = open()
		}
		if err != nil {
			return nil
		}
		theirs, places = append(theirs, their), append(places, descriptor)
		err = syscall.SetNonblock(our, true)
		return os.NewFile(uintptr(our), "rank "+strconv.Itoa(number))
	}
	defer func() {
		for _, their := range theirs {
			_ = syscall.Close(their)
		}
	}()
	if number == 0 && !c.setup.Options.NoInput {
		started.stdin = connect(0, func() (int, int, error) {
			read, write, err := proc.Pipe()
			return write, read, err
		})
	}
	started.outputs = [...]*os.File{connect(1, c.openStdout), connect(2, proc.Pipe)}
	started.socket = connect(control.Descriptor, proc.SocketPair)
	if err != nil {
		return child{}, err
	}
	proc.Control(started.socket, proc.RecordSenders)
	var stderr syscall.Stat_t
	_ = syscall.Fstat(theirs[slices.Index(places, 2)], &stderr)
	env := append(slices.Clip(c.env), "FTRUN_RANK="+strconv.Itoa(number), "FTRUN_LOCAL_RANK="+strconv.Itoa(local),
		control.EnvStderr+"="+strconv.FormatUint(stderr.Ino, 10))
	attributes := &syscall.ProcAttr{
		Dir:   c.setup.Dir,
		Env:   c.shares.environment(local, env),
		Files: files,
		Sys:   proc.Dependent(syscall.SIGKILL),
	}
	err = forker.Run(theirs, func(theirs []int) (err error) {
		for i, their := range theirs {
			files[places[i]] = uintptr(their)
		}
		fork := func() (int, error) { return syscall.ForkExec(c.program, c.setup.Args, attributes) }
		if c.shares.Bind {
			started.pid, err = forkOn(c.shares.cpus(local), fork)
		} else {
			started.pid, err = fork()
		}
		return err
	})
	switch {
	case errors.Is(err, syscall.ENOENT):
		err = fmt.Errorf("its interpreter or loader was %w", errNotFound)
	case errors.Is(err, syscall.ENOEXEC):
		err = errors.New("it is neither a program for this machine nor a script with a #! line")
	}
	return started, err
}
