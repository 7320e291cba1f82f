package kernel

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/rank"
)

// A Link says how bytes travel between two ranks.
type Link string

// The kinds of link.
const (
	PlainLink Link = "plain"
	TLSLink   Link = "tls"
)

// Links lists them all.
var Links = []Link{PlainLink, TLSLink}

const (
	linkMarker = "ftbench looks for this text on the link"
	// recordStart begins each record of data in TLS 1.3.
	recordStart = "\x17\x03\x03"
)

// CheckLink fails unless the link between a job's two ranks is of the wanted kind, or that is
// empty. It takes nobody's word: rank 1 looks at a message while that waits in its socket.
func CheckLink(w *rank.World, want Link) error {
	if want == "" {
		return nil
	}
	if w.Size() != 2 {
		return errors.New("--link needs exactly two ranks")
	}
	ctx := context.Background()
	if w.Rank() == 0 {
		if _, _, err := rank.Recv[bool](ctx, w, 1, tagLink); err != nil {
			return err
		}
		defer w.Flush()
		return rank.Send(w, 1, tagLink, linkMarker)
	}
	// From this request on, rank 1 makes no call that reads.
	if err := rank.Send(w, 0, tagLink, true); err != nil {
		return err
	}
	w.Flush()
	if got, err := awaitMarker(); err != nil {
		return err
	} else if got != want {
		return fmt.Errorf("the link is %s, not %s", got, want)
	}
	_, _, err := rank.Recv[string](ctx, w, 0, tagLink)
	return err
}

func awaitMarker() (Link, error) {
	const looks, pause, descriptors = 10_000, time.Millisecond, 256
	waiting := make([]byte, 4096)
	for range looks {
		for fd := range descriptors {
			peer, _ := unix.Getpeername(fd)
			if _, local := peer.(*unix.SockaddrUnix); peer == nil || local {
				continue
			}
			switch n, _, err := unix.Recvfrom(fd, waiting, unix.MSG_PEEK|unix.MSG_DONTWAIT); {
			case err != nil:
			case bytes.Contains(waiting[:n], []byte(linkMarker)):
				return PlainLink, nil
			case n > len(linkMarker) && bytes.HasPrefix(waiting, []byte(recordStart)):
				return TLSLink, nil
			}
		}
		time.Sleep(pause)
	}
	return "", errors.New("no message showed on the link")
}
