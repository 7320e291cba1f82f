package job

import (
	"context"
	"time"

	"github.com/rs/zerolog"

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
	MapBy     hosts.MapBy
	Starter   remote.Starter
	Net       string
	Cluster

	Detector control.Detector
	// Respawn is how often crashed ranks may be replaced.
	Respawn int
	Kills   []kill.Spec
	Seed    uint64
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

	// JobDir is set if this is one launch of a job that has a directory. FirstRank is then that
	// of [coordinator.Config], and Slots holds for each host those of [link.Setup].
	JobDir    string
	FirstRank int
	Slots     [][]int
	// JobID and LaunchID are Job and Launch of [control.Welcome].
	JobID, LaunchID string
}

// SetGrace takes the value of --grace, or nil.
func (c *Config) SetGrace(ctx context.Context, grace *time.Duration) {
	if grace != nil {
		c.Grace = coordinator.Grace{Term: *grace, Saving: *grace, Usual: *grace, Leftovers: *grace}
		return
	}
	const usual = 1500 * time.Millisecond
	c.Grace = coordinator.Grace{Term: coordinator.AskDriver, Saving: 30 * time.Second, Usual: usual, Leftovers: 10 * time.Second}
	c.TermGrace = func() time.Duration { return hosts.SchedulerGrace(ctx, usual) }
}

// LogNotes tells the user what there is to say about the command line.
func (c *Config) LogNotes(log zerolog.Logger) {
	for _, warning := range c.Warnings {
		log.Warn().Msg(warning)
	}
	if c.ShowSeed {
		log.Info().Uint64("seed", c.Seed).Msgf("random choices follow --seed %d", c.Seed)
	}
}

func (c *Config) newCoordinator() *coordinator.Coordinator {
	config := coordinator.Config{
		HostOf: c.Placement.HostOf, Detector: c.Detector, Eager: c.Eager,
		HangTimeout: c.HangTimeout, Timeout: c.Timeout, Grace: c.Grace, Batch: c.Batch,
		Series: c.JobDir != "", FirstRank: c.FirstRank,
	}
	for _, h := range c.Placement.Hosts {
		// In a series even this host needs a lease, since a successor cannot see its processes.
		config.Hosts = append(config.Hosts, coordinator.HostConfig{Name: h.Name, Remote: h.Via != hosts.Direct || config.Series})
	}
	return coordinator.New(config)
}
