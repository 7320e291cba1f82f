package job

import (
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// Config is a command line that has been checked.
type Config struct {
	// Began is when ftrun started. Timeout and the report count from it.
	Began time.Time
	// Args, Env, Path, Dir and LaunchDir are those of [link.Setup].
	Args, Env            []string
	Path, Dir, LaunchDir string

	Placement hosts.Placement
	Starter   remote.Starter
	Net       string
	Cluster

	Detector control.Detector
	Kills    []kill.Spec
	Seed     uint64
	// ShowSeed is set when the user chose no seed and the job needs one.
	ShowSeed bool
	// A zero Timeout is none.
	HangTimeout, Timeout time.Duration
	Grace                coordinator.Grace
	// TermGrace finds out Grace.Term, if that is coordinator.AskDriver. It may take seconds.
	TermGrace func() time.Duration
	// Batch is that of [coordinator.Config].
	Batch   bool
	Options link.RankOptions

	PIDFile, ReportFile, TraceFile string
	OutputDir                      string
	TagOutput, StatusLine          bool
	JSONLog, Verbose               bool
	// Warnings are about the command line.
	Warnings []string
}

func (c *Config) newCoordinator() *coordinator.Coordinator {
	config := coordinator.Config{
		HostOf: c.Placement.HostOf, Detector: c.Detector, Eager: c.Eager,
		HangTimeout: c.HangTimeout, Timeout: c.Timeout, Grace: c.Grace, Batch: c.Batch,
	}
	for _, h := range c.Placement.Hosts {
		config.Hosts = append(config.Hosts, coordinator.HostConfig{Name: h.Name, Remote: h.Via != hosts.Direct})
	}
	return coordinator.New(config)
}
