package jobdir

import (
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"syscall"
)

const requestPrefix = "request-"

// A Request is an empty file whose name asks something of the job. It reaches whichever host
// coordinates, now or later, from any host that has the directory.
type Request struct {
	// Name tells two requests for the same thing apart.
	Name string
	// Signal is for the job, as though it had been sent to a launcher.
	Signal syscall.Signal
	// Leave names a group of members, which are to leave the job.
	Leave string
}

// RequestSignal asks the coordinator to act on a signal.
func RequestSignal(dir FS, signal syscall.Signal) error {
	return WriteInPlace(dir, fmt.Sprintf("%ssignal-%d-%s", requestPrefix, signal, rand.Text()), nil)
}

// RequestLeave asks a group of members to leave.
func RequestLeave(dir FS, group string) error {
	return WriteInPlace(dir, requestPrefix+"leave-"+group, nil)
}

func requestsAmong(names []string) (requests []Request) {
	for _, name := range names {
		if group, found := strings.CutPrefix(name, requestPrefix+"leave-"); found {
			requests = append(requests, Request{Name: name, Leave: group})
		} else if rest, found := strings.CutPrefix(name, requestPrefix+"signal-"); found {
			number, _, _ := strings.Cut(rest, "-")
			if signal, err := strconv.Atoi(number); err == nil && signal > 0 {
				requests = append(requests, Request{Name: name, Signal: syscall.Signal(signal)})
			}
		}
	}
	return requests
}
