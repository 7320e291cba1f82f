package remote

import (
	"os"
	"strings"
	"syscall"
)

// identify falls back on the host name where a sandbox hides the boot ID.
func identify() (boot, namespace string, err error) {
	namespace, _ = os.Readlink("/proc/self/ns/net")
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		boot, err = os.Hostname()
		return boot, namespace, err
	}
	return strings.TrimSpace(string(id)), namespace, nil
}

// detached also ends the command with the launcher. An ssh whose host is cut off
// would otherwise stay until TCP gives up.
func detached(stop syscall.Signal) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setsid: true, Pdeathsig: stop}
}
