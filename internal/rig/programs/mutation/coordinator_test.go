package mutation

const (
	coordinatorFile = "internal/coordinator/coordinator.go"
	leaseFile       = "internal/coordinator/lease.go"
	jobFile         = "internal/coordinator/job.go"
	deathsFile      = "internal/coordinator/deaths.go"
	linksFile       = "internal/coordinator/links.go"
	endingFile      = "internal/coordinator/ending.go"
	hostSignalFile  = "internal/coordinator/hostsignal.go"
)

// What the simulator may say of the launcher's promises.
const (
	notDead    = "declared dead while it could act"
	leftBehind = "left behind"
	needless   = "lost without need"
)

// coordinatorMistakes are for the programs on several hosts to find.
var coordinatorMistakes = []knownMistake{
	// Declared dead means dead.
	shows(notDead, "a host is declared lost before its lease has run out",
		statement(leaseFile, "{ «return c.Lease() + c.Lease()/4 + 500*time.Millisecond» }", "return c.Lease() * 9 / 10")),
	shows(notDead, "the launcher leaves no margin after a lease",
		statement(leaseFile, "{ «return c.Lease() + c.Lease()/4 + 500*time.Millisecond» }", "return c.Lease()")),
	shows(notDead, "a closed connection proves that a host's ranks are gone", condition(coordinatorFile, "e.Cause; «e.Swept»", "true")),
	shows(notDead, "a lease is renewed, and the launcher forgets that",
		statement(leaseFile, "«h.renewed, h.unanswered = l.step.now.Watched, ping»", "h.unanswered = ping")),
	shows(notDead, "an agent's stalls lengthen its watchdog's limit", condition(leaseFile, "if «l.MustStop(now)» {", "true")),
	shows(notDead, "a fenced rank is declared dead before its agent has seen it end",
		after(linksFile, "«j.Ranks[number].fenced = true»", "l.step.emit(Died{Rank: number})")),

	// Nothing is given up without need.
	shows(needless, "a Ping gets no answer", statement(leaseFile, "«l.job.send(h, Order{Renew: h.unanswered})»", "")),
	shows(needless, "the leases run on during Ctrl-Z", statement(coordinatorFile, "«c.Job.broadcast(Order{Suspend: true})»", "")),
	shows("SIGTERM to its hosts", "SIGTERM to one host cancels the job", condition(hostSignalFile, "«h.Running() && h.signal == nil»", "false")),
	shows("before the grace was over", "SIGKILL does not wait for the grace", condition(endingFile, "«e.step.due(e.end(last))»", "true")),

	// Never stuck.
	shows(stuck, "a lease never runs out", condition(leaseFile, "case «!h.Remote» ||", "true")),
	shows(stuck, "the job waits for a crashed rank to reach a stage", statement(jobFile, "«j.Behind[stage]--»", "")),
	shows(stuck, "the survivors never hear of a crash", statement(jobFile, "«j.news = append(j.news, r.Number)»", "")),
	shows(stuck, "nobody is fenced for a broken link", statement(linksFile, "«j.broadcast(Order{Fence: victims})»", "")),
	shows(stuck+"|to end on a signal", "no SIGKILL follows the grace", statement(endingFile, "«e.periods = append(e.periods, p)»", "")),
	shows(stuck, "leftovers are never swept", statement(deathsFile, "«d.ending.sweepLater()»", "")),
	shows("to end on a signal", "a cancelled job waits for a silent host", condition(coordinatorFile, "&& «!e.abandoned»", "true")),

	// Nothing left behind.
	shows(leftBehind, "the job ends with its ranks, before its hosts are done",
		condition(coordinatorFile, "«slices.ContainsFunc(j.Hosts, (*Host).Running)»", "j.gone < len(j.Ranks)")),
}
