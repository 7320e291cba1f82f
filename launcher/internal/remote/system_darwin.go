package remote

import (
	"syscall"

	"golang.org/x/sys/unix"
)

func identify() (boot, namespace string, err error) {
	boot, err = unix.Sysctl("kern.bootsessionuuid")
	return boot, "", err
}

func detached(syscall.Signal) *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }
