package head

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/internal/series"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// A launch is one that this head has started.
type launch struct {
	*job.Launch
	series.Start
	config *job.Config
	// cancels holds one for each host's agent.
	cancels  []func()
	endInput func()

	// told is the last that the series has heard of its kind.
	told *series.Running
	// running says that it has started well, and ended that the series knows of its end.
	running, concluded, abandoned, ended bool
	// withheld holds its messages about the job's end, which count only if its outcome is the job's.
	// speaks says that it is.
	withheld bytes.Buffer
	speaks   bool
}

func (h *Head) configure(start series.Start) (*job.Config, error) {
	config := h.config
	if start.Launch > 1 {
		config.Kills = nil
	}
	var list []hosts.Host
	for _, share := range start.Shares {
		p := h.known[share.Host]
		host := hosts.Host{Name: p.Name, Slots: len(share.Slots), Via: hosts.Member, SplitGPUs: p.SplitGPUs, Net: p.Net}
		if p.own {
			host.Via = hosts.Direct
		}
		list, config.Slots = append(list, host), append(config.Slots, share.Slots)
	}
	var err error
	config.Placement, err = hosts.Place(list, 0, 0, config.MapBy)
	for i := range config.Placement.Hosts {
		config.Placement.Hosts[i].Slots = h.known[start.Shares[i].Host].Slots
	}
	return &config, err
}

func (h *Head) start(start series.Start) error {
	config, err := h.configure(start)
	if err != nil {
		return err
	}
	if start.Added {
		config.FirstRank, config.LaunchID = h.farm.scheduler.AddRanks(config.SchedulerHosts()), h.farm.launches[0].config.LaunchID
	} else {
		config.LaunchID = fmt.Sprintf("%d.%d", h.epoch, start.Launch)
		h.interruptFarm()
		h.farm = &farm{}
		h.farm.scheduler = job.NewScheduler(config, job.SchedulerOwner{
			Loop: h.loop, Log: h.log, Send: h.farm.send, Block: h.recorder.block, CheckOutput: func() {},
			Ledger: h.recorder, TakenOver: h.epoch > 1, Leased: h.leased,
		})
	}
	if h.rankFiles != nil {
		h.rankFiles.EmptyFiles(ranksSoFar(h.recorder.Launches), config.FirstRank+len(config.Placement.HostOf))
	}
	one := &launch{Start: start, config: config}
	h.announce(one)
	if one.Launch, err = job.NewLaunch(config, h.ownerOf(one)); err != nil {
		return err
	}
	h.farm.launches = append(h.farm.launches, one)
	one.Handle(coordinator.LeaseUntil(h.until))
	for index, share := range start.Shares {
		if p := h.peers[share.Host]; p != nil {
			connection := p.startAgent(one, index)
			one.cancels = append(one.cancels, connection.Cancel)
			one.Connect(index, connection)
		} else {
			one.Handle(lostBeforeStart(h.known[share.Host].Name))
		}
	}
	return nil
}

// ranksSoFar returns the lowest number that no rank of the job has had.
func ranksSoFar(launches []jobdir.Launch) (most int) {
	ranks := 0
	for _, l := range launches {
		if !l.Added {
			ranks = 0
		}
		ranks += l.Ranks
		most = max(most, ranks)
	}
	return most
}

// interruptFarm ends the scheduler of launches that are over, while the job is not.
func (h *Head) interruptFarm() {
	if h.farm.scheduler != nil {
		job.AwaitLogs(h.farm.scheduler.Interrupt())
	}
	clear(h.draining)
}

func (h *Head) announce(one *launch) {
	record := jobdir.Launch{
		At: h.loop.Now().Elapsed, Coordinator: h.host, Ranks: len(one.config.Placement.HostOf),
		Reason: string(one.Reason), Added: one.Added, Respawn: one.Respawn,
	}
	for _, host := range one.config.Placement.Hosts {
		record.Hosts = append(record.Hosts, host.Name)
	}
	h.recorder.record(jobdir.Record{Launch: &record})
	const most = 4
	where := strings.Join(record.Hosts, ", ")
	if len(record.Hosts) > most {
		where = fmt.Sprint(len(record.Hosts), " hosts")
	}
	ranks := fmt.Sprintf("%d ranks on %s", record.Ranks, where)
	if record.Ranks == 1 {
		ranks = "1 rank on " + where
	}
	line := h.log.Info().Int("launch", int(one.Start.Launch)).Str("reason", record.Reason).Int("size", record.Ranks).Strs("hosts", record.Hosts)
	switch {
	case one.Reason == series.First:
		line.Discard()
	case one.Added && one.Reason == series.Respawn:
		line.Msg("respawning " + ranks)
	case one.Added:
		line.Msg("adding " + ranks)
	case one.Reason == series.Takeover:
		line.Msgf("host %s has taken over, and starts again with %s", h.host, ranks)
	default:
		line.Msg("starting again with " + ranks)
	}
}

func (h *Head) ownerOf(one *launch) job.Owner {
	ctx, cancel := context.WithCancel(h.ctx)
	one.endInput = cancel
	owner := job.Owner{
		Loop: h.loop, Log: console.NewLogger(launchLog{h, h.farm, one}, h.config.JSONLog, h.config.Verbose),
		Scheduler: h.farm.scheduler, Output: h.recorder.rankOutput,
		Observe: func(effect coordinator.Effect) { h.observe(one, effect) },
		Signalled: func(host int) {
			h.tell(series.Leaving{Host: one.Shares[host].Host})
			h.sendTo(one.Shares[host].Host, link.ToMember{Leave: true})
		},
		Over: ctx.Done(),
		Input: &jobfiles.Input{Job: h.job, Context: ctx, Broken: func(cause string, empty bool) {
			h.loop.Post(func() { h.inputBroken(one, cause, empty) })
		}},
	}
	if h.rankFiles != nil {
		owner.Output = h.rankFiles.Output
	}
	return owner
}

// inputBroken spares a job that was given no input at all, and most likely needs none.
func (h *Head) inputBroken(one *launch, cause string, empty bool) {
	if message := "the job's standard input is incomplete: " + cause; empty {
		h.log.Warn().Msg(message + "; a program that reads it will wait until the job is stopped")
	} else if !one.concluded {
		one.Handle(coordinator.Failure{Status: coordinator.StatusFailed, Message: message})
	}
}

// A launchLog keeps the launches of a farm from all telling of its end.
type launchLog struct {
	head   *Head
	farm   *farm
	launch *launch
}

func (w launchLog) Write(lines []byte) (int, error) {
	if w.launch.Added && !w.launch.speaks && (w.head.stopping || w.farm.scheduler.FarmIsOver()) {
		return w.launch.withheld.Write(lines)
	}
	return w.head.recorder.Write(lines)
}

func (h *Head) observe(one *launch, effect coordinator.Effect) {
	switch e := effect.(type) {
	case coordinator.Entered:
		one.running = one.running || e.Stage == coordinator.Joined
		if e.Stage == coordinator.Spawned {
			one.CheckWritten(h.writePIDs())
		}
	case coordinator.Plain:
		one.running = true
	case coordinator.Died:
		if r := one.Coordinator.Job.Ranks[e.Rank]; e.Crash {
			h.recorder.record(jobdir.Record{Crash: &jobdir.Crash{
				At: h.loop.Now().Elapsed, Launch: int(one.Start.Launch), Rank: one.config.FirstRank + r.Number, Host: r.Host.Name, Cause: e.Cause,
			}})
			share := one.Shares[r.Host.Index]
			h.tell(series.Crashed{Host: share.Host, Slot: share.Slots[slices.Index(r.Host.Ranks, r)]})
		}
	case coordinator.Concluded:
		one.concluded = true
	case coordinator.Abandoned:
		one.abandoned = true
	}
}

func (h *Head) writePIDs() error {
	return h.pids.Write(func(out io.Writer) error {
		for _, each := range h.farm.live() {
			each.ListPIDs(out)
		}
		return nil
	})
}

// notNeeded is the failure of a launch that the series has no use for.
const notNeeded = "the launch is no longer needed"

// review tells the series what has changed in a launch.
func (h *Head) review(one *launch) {
	if one.concluded {
		// An older launch may be lost, and still ending. This one's outcome is then the farm's.
		if !h.farm.scheduler.FarmIsOver() || h.farm.live()[0] == one {
			h.end(one)
		}
		return
	}
	now := series.Running{Launch: one.Start.Launch}
	switch s := h.farm.scheduler; {
	case !one.running:
		return
	case one.Added || s.IsFarm() || s.FarmIsOver():
		now.Kind = series.Elastic
	case one.Checkpoints().SavesOnTerm() && one.Coordinator.Job.Resizable:
		now.Kind = series.Saving
	}
	if one.told == nil || *one.told != now {
		one.told = &now
		h.tell(now)
	}
}

func (h *Head) end(one *launch) {
	one.ended = true
	c := one.Coordinator
	if one.abandoned || !c.Job.Started {
		for _, cancel := range one.cancels {
			cancel()
		}
	}
	one.endInput()
	if h.farm.scheduler.IsFarm() {
		for _, r := range c.Job.Ranks {
			if !r.Crashed {
				h.farm.scheduler.Crashed(scheduler.Death{Rank: one.config.FirstRank + r.Number, Blameless: true})
			}
		}
	}
	ended := series.Ended{Launch: one.Start.Launch, Loss: c.Loss(), Abandoned: one.abandoned}
	if saves := one.Checkpoints().Summary(); saves != nil {
		ended.Saved = saves.Unfinished
	}
	if f := c.Failure(); f != nil {
		ended.Failed, ended.Cancelled, ended.Cause = true, f.Message == notNeeded, f.Message
		for _, index := range f.Suspects {
			ended.Suspects = append(ended.Suspects, one.Shares[index].Host)
		}
	}
	h.tell(ended)
}

func (h *Head) drain(host series.HostID) {
	h.draining[host] = h.farm.ranksOn(host)
	h.farm.scheduler.Drain(h.draining[host])
}

func (h *Head) sendTo(host series.HostID, m link.ToMember) {
	if p := h.peers[host]; p != nil {
		p.outbox.Send(m)
	}
}
