package testhosts

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// queueLength bounds the packets on their way. Further ones wait in their devices.
const queueLength = 1 << 12

type packet struct {
	// due counts from the router's start.
	due   time.Duration
	size  int
	bytes [mtu]byte
}

// A router passes each packet to the host that it is addressed to, after a delay. All have
// the same delay, so one queue keeps them in the order in which they are due. It waits in
// ppoll, since Go's own timers and poller round to milliseconds, and it allocates nothing.
type router struct {
	// devices is indexed by host.
	devices []unix.PollFd
	delay   time.Duration
	start   time.Time
	// queue is a ring, with the packets from head up to tail.
	queue      []packet
	head, tail uint64
}

func newRouter(devices []int, delay time.Duration) *router {
	r := &router{delay: delay, start: time.Now(), queue: make([]packet, queueLength)}
	for _, fd := range devices {
		r.devices = append(r.devices, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
	}
	return r
}

func (r *router) now() time.Duration { return time.Since(r.start) }

func (r *router) at(position uint64) *packet { return &r.queue[position%queueLength] }

func (r *router) full() bool { return r.tail-r.head == queueLength }

// run returns only if it fails.
func (r *router) run() error {
	for {
		for ; r.head < r.tail && r.at(r.head).due <= r.now(); r.head++ {
			r.deliver(r.at(r.head))
		}
		watched, timeout := r.devices, (*unix.Timespec)(nil)
		if r.head < r.tail {
			wait := unix.NsecToTimespec(max(r.at(r.head).due-r.now(), 0).Nanoseconds())
			timeout = &wait
		}
		if r.full() {
			watched = nil
		}
		if _, err := unix.Ppoll(watched, timeout, nil); err != nil && !errors.Is(err, unix.EINTR) {
			return fmt.Errorf("waiting for packets: %w", err)
		}
		for host, device := range watched {
			if device.Revents == 0 {
				continue
			}
			if err := r.receive(int(device.Fd)); err != nil {
				return fmt.Errorf("reading from host %v: %w", Address(host), err)
			}
		}
	}
}

// receive queues the packets that wait in a device.
func (r *router) receive(device int) error {
	for !r.full() {
		p := r.at(r.tail)
		size, err := unix.Read(device, p.bytes[:])
		if errors.Is(err, unix.EAGAIN) {
			return nil
		} else if err != nil {
			return err
		}
		p.size, p.due = size, r.now()+r.delay
		r.tail++
	}
	return nil
}

// deliver drops all but IPv4 packets to a host.
func (r *router) deliver(p *packet) {
	const version, destination, headerSize = 4, 16, 20
	if p.size < headerSize || p.bytes[0]>>4 != version {
		return
	}
	if host, found := hostAt(netip.AddrFrom4([4]byte(p.bytes[destination:])), len(r.devices)); found {
		_, _ = unix.Write(int(r.devices[host].Fd), p.bytes[:p.size]) // a network may lose a packet
	}
}
