package testhosts

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

const (
	tunPath = "/dev/net/tun"
	tunName = "tun0"
	mtu     = 9000
	// firstNamespace is the descriptor by which the init holds the first host. The others
	// follow it, so a login finds them without a name in any file system. It lies above the
	// init's other descriptors, and leaves room below the usual limit of 1024.
	firstNamespace = 512
)

// makeHost moves the calling thread to a new host, and returns the descriptor of its device.
func makeHost(host int) (device int, err error) {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return 0, fmt.Errorf("unshare: %w", err)
	}
	if err := holdNamespace(firstNamespace + host); err != nil {
		return 0, err
	}
	if device, err = unix.Open(tunPath, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
		return 0, fmt.Errorf("%s: %w", tunPath, err)
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer func() { _ = unix.Close(socket) }()

	flags := func(value uint16) func(*unix.Ifreq) error {
		return func(r *unix.Ifreq) error { r.SetUint16(value); return nil }
	}
	address := func(value []byte) func(*unix.Ifreq) error {
		return func(r *unix.Ifreq) error { return r.SetInet4Addr(value) }
	}
	for _, step := range []struct {
		fd      int
		name    string
		request uint
		fill    func(*unix.Ifreq) error
	}{
		{device, tunName, unix.TUNSETIFF, flags(unix.IFF_TUN | unix.IFF_NO_PI)},
		{socket, tunName, unix.SIOCSIFADDR, address(Address(host).AsSlice())},
		{socket, tunName, unix.SIOCSIFNETMASK, address(net.CIDRMask(subnet.Bits(), 32))},
		{socket, tunName, unix.SIOCSIFMTU, func(r *unix.Ifreq) error { r.SetUint32(mtu); return nil }},
		{socket, tunName, unix.SIOCSIFFLAGS, flags(unix.IFF_UP)},
		{socket, "lo", unix.SIOCSIFFLAGS, flags(unix.IFF_UP)},
	} {
		request, err := unix.NewIfreq(step.name)
		if err == nil {
			err = step.fill(request)
		}
		if err == nil {
			err = unix.IoctlIfreq(step.fd, step.request, request)
		}
		if err != nil {
			return 0, fmt.Errorf("ioctl %#x on %s: %w", step.request, step.name, err)
		}
	}
	return device, nil
}

// holdNamespace opens the calling thread's network namespace as the descriptor want.
func holdNamespace(want int) error {
	namespace, err := unix.Open("/proc/thread-self/ns/net", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	got, err := unix.FcntlInt(uintptr(namespace), unix.F_DUPFD_CLOEXEC, want)
	if err == nil && got != want {
		err = fmt.Errorf("descriptor %d is in use", want)
	}
	return errors.Join(err, unix.Close(namespace))
}

// enterHost moves the calling thread to a host that the init holds.
func enterHost(host int) error {
	namespace, err := unix.Open(fmt.Sprintf("/proc/1/fd/%d", firstNamespace+host), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	return errors.Join(unix.Setns(namespace, unix.CLONE_NEWNET), unix.Close(namespace))
}
