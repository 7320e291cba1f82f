// Package jobfiles holds the files of a job's directory that only ftrun itself needs: the
// command, the key, the status and the input. Package jobdir has those of the protocol.
package jobfiles

import (
	"context"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// A Spec is the content of job.json: all that a coordinator needs of the command line.
type Spec struct {
	Version int `json:"version"`
	// Release is that of the ftrun which started the job, and the only one that can run it.
	Release string `json:"release"`
	// ID is a digest of the job's key.
	ID    string    `json:"id"`
	Began time.Time `json:"began"`
	// JobDir is the path by which all hosts know the directory.
	JobDir text `json:"job_dir"`

	Args      []text `json:"args"`
	Env       []text `json:"env"`
	Path      text   `json:"path"`
	Dir       text   `json:"dir"`
	LaunchDir text   `json:"launch_dir"`

	// Founders and Ranks count the hosts and ranks of the first launch.
	Founders   int         `json:"founders"`
	Ranks      int         `json:"ranks"`
	MapBy      hosts.MapBy `json:"map_by"`
	Respawn    int         `json:"respawn"`
	Net        string      `json:"net"`
	Ports      [2]uint16   `json:"ports"`
	Eager      bool        `json:"eager"`
	Encrypt    bool        `json:"encrypt"`
	Bind       bool        `json:"bind"`
	SplitCores bool        `json:"split_cores"`
	SplitGPUs  bool        `json:"split_gpus"`

	Detector control.Detector `json:"detector"`
	Kills    []string         `json:"kills"`
	Seed     uint64           `json:"seed"`

	// The times are in nanoseconds. Grace is absent without --grace.
	HangTimeout     time.Duration  `json:"hang_timeout"`
	Timeout         time.Duration  `json:"timeout"`
	Grace           *time.Duration `json:"grace,omitempty"`
	Batch           bool           `json:"batch"`
	NoInput         bool           `json:"no_input"`
	NoEviction      bool           `json:"no_eviction"`
	IgnoreInterrupt bool           `json:"ignore_interrupt"`
	Rows            uint16         `json:"rows"`
	Columns         uint16         `json:"columns"`

	PIDFile    text `json:"pid_file"`
	ReportFile text `json:"report"`
	TraceFile  text `json:"trace"`
	OutputDir  text `json:"output_dir"`
	TagOutput  bool `json:"tag_output"`
	JSONLog    bool `json:"json_log"`
	Verbose    bool `json:"verbose"`
}

// A text is written with Go's escapes, since JSON would alter bytes that are not UTF-8.
type text string

func (t text) MarshalText() ([]byte, error) {
	quoted := strconv.Quote(string(t))
	return []byte(quoted[1 : len(quoted)-1]), nil
}

func (t *text) UnmarshalText(escaped []byte) error {
	plain, err := strconv.Unquote(`"` + string(escaped) + `"`)
	*t = text(plain)
	return err
}

func convert[To, From ~string](from []From) (to []To) {
	for _, s := range from {
		to = append(to, To(s))
	}
	return to
}

// Release names this build of ftrun.
func Release() string {
	release := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		release = info.Main.Version
	}
	return release
}

func releaseAndProtocol() string { return fmt.Sprintf("%s with protocol %d", Release(), link.Version) }

// NewSpec describes a job whose Config has its JobDir.
func NewSpec(c *job.Config) Spec {
	absolute := func(path string) text {
		if path == "" || filepath.IsAbs(path) {
			return text(path)
		}
		return text(c.LaunchDir + "/" + path)
	}
	s := Spec{
		Version: jobdir.Version, Release: releaseAndProtocol(), Began: c.Began, JobDir: text(c.JobDir),
		Args: convert[text](c.Args), Env: convert[text](c.Env), Path: text(c.Path), Dir: text(c.Dir), LaunchDir: text(c.LaunchDir),
		Founders: len(c.Placement.Hosts), Ranks: len(c.Placement.HostOf), MapBy: c.MapBy, Respawn: c.Respawn,
		Net: c.Net, Ports: c.Ports, Eager: c.Eager, Encrypt: c.Encrypt, Bind: c.Bind, SplitCores: c.SplitCores, SplitGPUs: c.SplitGPUs,
		Detector: c.Detector, Seed: c.Seed, HangTimeout: c.HangTimeout, Timeout: c.Timeout, Batch: c.Batch,
		NoInput: c.Options.NoInput, NoEviction: c.Options.NoEviction, IgnoreInterrupt: c.Options.IgnoreInterrupt,
		Rows: c.Options.Rows, Columns: c.Options.Columns,
		PIDFile: absolute(c.PIDFile), ReportFile: absolute(c.ReportFile), TraceFile: absolute(c.TraceFile), OutputDir: absolute(c.OutputDir),
		TagOutput: c.TagOutput, JSONLog: c.JSONLog, Verbose: c.Verbose,
	}
	if c.Grace.Term != coordinator.AskDriver {
		s.Grace = &c.Grace.Term
	}
	for _, k := range c.Kills {
		s.Kills = append(s.Kills, k.Text)
	}
	return s
}

// Command returns the program and its arguments.
func (s *Spec) Command() []string { return convert[string](s.Args) }

// Config returns what the job's launches have in common.
func (s *Spec) Config() (job.Config, error) {
	c := job.Config{
		Began: time.Now().Add(-s.age()), JobDir: string(s.JobDir), JobID: s.ID,
		Args: s.Command(), Env: convert[string](s.Env), Path: string(s.Path), Dir: string(s.Dir), LaunchDir: string(s.LaunchDir),
		MapBy: s.MapBy, Respawn: s.Respawn, Net: s.Net,
		Cluster:  job.Cluster{Ports: s.Ports, Eager: s.Eager, Encrypt: s.Encrypt, Bind: s.Bind, SplitCores: s.SplitCores, SplitGPUs: s.SplitGPUs},
		Detector: s.Detector, Seed: s.Seed, HangTimeout: s.HangTimeout, Timeout: s.Timeout, Batch: s.Batch,
		Options: link.RankOptions{NoInput: s.NoInput, NoEviction: s.NoEviction, IgnoreInterrupt: s.IgnoreInterrupt, Rows: s.Rows, Columns: s.Columns},
		PIDFile: string(s.PIDFile), ReportFile: string(s.ReportFile), TraceFile: string(s.TraceFile), OutputDir: string(s.OutputDir),
		TagOutput: s.TagOutput, JSONLog: s.JSONLog, Verbose: s.Verbose,
	}
	c.SetGrace(context.Background(), s.Grace)
	for _, text := range s.Kills {
		k, err := kill.Parse(text, s.Ranks)
		if err != nil {
			return c, err
		}
		c.Kills = append(c.Kills, k)
	}
	return c, nil
}

// age is the only use of the hosts' time of day. Only --timeout and the report rest on it.
func (s *Spec) age() time.Duration { return max(time.Since(s.Began), 0) }

// Clock returns one that counts from the start of the job, and also while the machine sleeps.
func (s *Spec) Clock() func() time.Duration {
	origin := proc.Uptime() - s.age()
	return func() time.Duration { return proc.Uptime() - origin }
}

// Timing returns the periods of the job's leases.
func (s *Spec) Timing() jobdir.Timing {
	c := coordinator.Config{HangTimeout: s.HangTimeout}
	return jobdir.Timing{Lease: c.Lease(), Expiry: c.Expiry()}
}
