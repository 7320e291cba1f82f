package agent

import (
	"syscall"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// shares divides the host among its ranks.
type shares struct{ link.Share }

func newShares(setup *link.Setup) shares { return shares{setup.Share} }

// forkExec is [syscall.ForkExec] for the host's rank number local.
func (s shares) forkExec(_ int, program string, args []string, attr *syscall.ProcAttr) (int, error) {
	return syscall.ForkExec(program, args, attr)
}
