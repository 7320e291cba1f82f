package testhosts

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// routerNice is the highest priority, so that a busy machine adds little to the delay.
const routerNice = -20

// Lacking says what this machine plainly lacks to make test hosts. A container may still
// refuse them when it returns nil, which only a trial shows.
func Lacking() error {
	if os.Geteuid() != 0 {
		return errors.New("test hosts need root")
	}
	if _, err := os.Stat(tunPath); err != nil {
		return errors.New("test hosts need " + tunPath)
	}
	return nil
}

// Attributes are those with which a Command must be started. It gets no network but that
// of the hosts, and mounts that no other process sees.
func Attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNET, Unshareflags: unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL,
	}
}

// run is the init. It returns only if it fails.
func (c Cluster) run(command []string) error {
	if os.Getpid() != 1 {
		return errors.New("only ftbench suite can start them")
	}
	// The old /proc knows processes by other numbers.
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		return fmt.Errorf("mounting /proc: %w", err)
	}
	// A namespace belongs to a thread. This one stays on the host that it makes last,
	// which is the first, and so starts the command there.
	runtime.LockOSThread()
	devices := make([]int, c.Hosts)
	for host := c.Hosts - 1; host >= 0; host-- {
		var err error
		if devices[host], err = makeHost(host); err != nil {
			return fmt.Errorf("making host %v: %w", Address(host), err)
		}
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := cmd.Start(); err != nil {
		return err
	}
	// This comes after the start, or the command would inherit it.
	if err := hurry(); err != nil {
		return fmt.Errorf("raising the router's priority: %w", err)
	}
	go exitWith(cmd.Process.Pid)
	return newRouter(devices, c.Delay).run()
}

// hurry has the calling thread wake on time. The other threads get its priority too, since
// it waits for them whenever the Go scheduler preempts it.
func hurry() error {
	threads, err := os.ReadDir("/proc/self/task")
	if err != nil {
		return err
	}
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		if err == nil {
			err = unix.Setpriority(unix.PRIO_PROCESS, id, routerNice)
		}
		if err != nil {
			return err
		}
	}
	return unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
}

// exitWith ends this process as the child does. Until then it reaps the orphans, as an init must.
func exitWith(child int) {
	for {
		var status unix.WaitStatus
		switch pid, err := unix.Wait4(-1, &status, 0, nil); {
		case pid == child && status.Signaled():
			os.Exit(128 + int(status.Signal()))
		case pid == child:
			os.Exit(status.ExitStatus())
		case err != nil && !errors.Is(err, unix.EINTR):
			os.Exit(statusFailed)
		}
	}
}

// login stands in for ssh: it becomes a shell on a host. It returns only if it fails.
func login(host int, script string) error {
	runtime.LockOSThread()
	if err := enterHost(host); err != nil {
		return fmt.Errorf("entering host %v: %w", Address(host), err)
	}
	return unix.Exec("/bin/sh", []string{"sh", "-c", script}, os.Environ())
}
