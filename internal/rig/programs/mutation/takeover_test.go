package mutation

const (
	jobdirDir   = "internal/jobdir/"
	electorFile = jobdirDir + "elector.go"
	followFile  = jobdirDir + "follow.go"
	journalFile = jobdirDir + "journal.go"
	seriesDir   = "internal/series/"
	seriesFile  = seriesDir + "series.go"
)

// What the oracle may say of a job that has a directory.
const (
	twoCoordinators = "two coordinators"
	twoLaunches     = "two launches at once"
	earlyRelease    = "says that it is released"
	followersDiffer = "followers differ|cannot go on"
	notOnce         = "not there exactly once"
	bugRestarted    = "a bug is started again"
	needlessEnd     = "ends without need"
)

// takeoverMistakes are for the simulator of such jobs to find.
var takeoverMistakes = []knownMistake{
	// One coordinator, and one launch at a time.
	shows(twoLaunches, "a successor does not wait for the old leases", condition(electorFile, "if «!e.view.Outcome.Released» {", "false")),
	shows(twoLaunches, "a successor waits only for the hosts' leases, and not the coordinator's",
		statement(jobdirDir+"lease.go", "{ «return t.Term() + t.Expiry + t.Lease/20» }", "return t.Lease")),
	shows(twoLaunches+"|"+twoCoordinators, "the lease is not read again after the claim",
		statement(electorFile, "«if err := e.readLease(); err != nil {\n\t\t\treturn err\n\t\t}»", "")),
	shows(twoLaunches+"|"+twoCoordinators, "a renewal does not look for a successor",
		after(electorFile, "«if err := WriteInPlace(e.Dir, e.view.Epoch.leaseName(), Lease{Beat: e.beat}.encode()); err != nil {\n\t\treturn err\n\t}»",
			"e.view.Until = began + e.Timing.Term(); return nil")),
	shows(twoLaunches+"|"+twoCoordinators, "leases are granted beyond the coordinator's own", condition(leaseFile, "|| «l.step.now.Elapsed < l.until»)", "true")),
	shows(twoCoordinators, "a claim is not exclusive",
		after(jobdirDir+"jobdir.go", "«if err != nil {\n\t\treturn err\n\t}»\n\tdefer func() { _ = dir.Remove(draft) }()", "return dir.Rename(draft, name)")),
	shows(earlyRelease, "an epoch is released before the earlier ones' ranks have ended", condition(electorFile, "&& «e.Now() >= e.view.From»", "true")),
	shows(earlyRelease+"|"+twoLaunches+"|"+leftBehind, "nothing waits for the hosts of an abandoned launch", condition(seriesFile, "if «e.Abandoned» {", "false")),
	shows("keeps its agent", "a member keeps its agents without the directory", condition(seriesDir+"member.go", "case «unreached > m.timing.Lease»:", "false")),

	// The journal.
	shows("says that the job has ended", "the end is announced without a look for a successor",
		statement(electorFile, "«if _, err := e.list(); err != nil || !e.view.Leads {\n\t\treturn err\n\t}»", "")),
	shows(followersDiffer, "a follower does not check the epoch after reading", condition(followFile, "|| «after != latest» {", "false")),
	shows(followersDiffer, "a follower passes on what only its own host has", condition(journalFile, "if «err == nil && end > from» {", "false")),
	shows(notOnce+"|"+followersDiffer, "a header seals nothing",
		after(followFile, "«if s.Epoch < f.at.Epoch {\n\t\t\tcontinue\n\t\t}»", "if s.Epoch < epoch { _, s.Bytes, _ = committed(f.Dir, s.Epoch, 0, 1<<62) }")),
	shows("never sees the job's end", "a late claim hides the job's end from followers", condition(followFile, "if «decodeLease(text).Ended» {", "false")),
	shows(notOnce, "a task's output counts without its record", condition(journalFile, "Record{More: «true», Output", "false")),
	shows(notOnce, "a coordinator that has a successor begins a map's log", condition(journalFile, "&& «latestEpoch(names) == j.epoch»,", "true")),
	shows("runs again on", "a launch forgets the tasks that wait for their turn", statement(schedulerDir+"ledger.go", "«held[r.Task] = &r»", "")),
	shows("the log lacks", "a log does not get the records that it lacks", condition(schedulerDir+"ledger.go", "&& «!logged[r.Task]» {", "false")),
	shows("the log lacks", "a coordinator without a lease sets the log aside", condition(schedulerDir+"resume.go", "&& «!m.Leased()» {", "false")),
	shows("still holds its lock", "a lock counts until the ledger has the map", condition(schedulerDir+"resume.go", "|| «m.TakenOver»}", "false")),

	// Which launch's end is the job's.
	shows(bugRestarted, "a bug is started again", statement(seriesFile, "default:\n\t\t«s.finish(l)»", "s.next = Start{Reason: HostLost}")),
	shows(bugRestarted, "SIGSEGV counts as a crash once a peer reports it", condition(deathsFile, "= «!crashes[len(crashes)-1].Rank.faulted»", "true")),
	shows(needlessEnd, "the loss of a host ends the job", condition(seriesFile, "case «e.Loss == coordinator.LostHost»,", "false")),
	shows(needlessEnd, "a host that leaves during the first start ends the job", condition(seriesFile, "«slices.ContainsFunc(e.Suspects, s.hasLeft)»", "false")),
	shows("beyond the limit", "a successor counts respawns anew", after(seriesFile, "«s.next.Reason, s.gatheredAt = Takeover, now+gatherPause»", "s.respawns = 0")),

	// Progress.
	shows("does not end", "only the founder makes the first claim", condition(electorFile, "|| «intent.Stand» &&", "intent.Stand && v.Epoch > 0")),
	shows("too slow", "a successor waits for the first hosts", condition(seriesFile, "|| «config.From > 0» {", "false")),
	shows("cost \\d restarts", "each join costs a restart", condition(seriesDir+"grow.go", "if «s.due(min(latest+joinPause, earliest+longestJoinPause))» {", "true")),
	shows("gets no work", "a farm deals nothing to a newcomer", statement(schedulerDir+"elastic.go", "«m.countRank(w, 1)»", "w.draining = true")),
}
