package takeover

// A Situation is something that runs must reach, or their checks say little.
type Situation string

// Reached counts situations.
type Reached map[Situation]int

const (
	takenOver       Situation = "a successor starts ranks"
	takeoverTimed   Situation = "a takeover is timed"
	resigned        Situation = "a coordinator resigns"
	revived         Situation = "a new host takes up a job that has none left"
	twoHeads        Situation = "a coordinator has a successor and does not know it"
	doubleClaim     Situation = "a claim is made twice"
	lyingLink       Situation = "a claim succeeds and reports failure"
	zombieWrite     Situation = "a coordinator that has a successor writes its journal"
	resetRefused    Situation = "such a coordinator is kept from beginning a map"
	unsyncedLost    Situation = "a host dies with records that are not synced"
	tornTail        Situation = "a journal has a torn tail"
	holeInJournal   Situation = "a journal has a hole"
	journalBroken   Situation = "a coordinator gives up for its journal"
	endFound        Situation = "a successor finds the job's end in the journal"
	leaseLost       Situation = "an agent loses its lease"
	rankFrozen      Situation = "an agent freezes a rank"
	watchdogKills   Situation = "a watchdog kills its ranks"
	agentCutOff     Situation = "an agent runs on a host that cannot reach the directory"
	launchAbandoned Situation = "a launch gives up waiting for a host"
	hostDrained     Situation = "a farm's host is drained"
	hostDismissed   Situation = "a host is dismissed"
	farmJoined      Situation = "a farm adds a launch for a join"
	farmRespawned   Situation = "a farm adds a launch for a crash"
	farmOutlives    Situation = "a farm ends in a launch that was added"
	taskSpared      Situation = "a farm starts again with tasks that are synced"
	restartJoin     Situation = "a job starts again for a join"
	restartLeave    Situation = "a job starts again for a leave"
	restartLoss     Situation = "a job starts again for a lost host"
	restartRespawn  Situation = "a job starts again for a crash"
	joinsMerged     Situation = "several joins cost one restart"
	allReplaced     Situation = "a job ends on none of its first hosts"
	bugTolerated    Situation = "a bug runs again, since its coordinator was lost"
	endsWell        Situation = "a job gives its answer"
	endsByBug       Situation = "a job ends for its bug"
	endsByCrash     Situation = "a job ends for a crash"
	endsByRequest   Situation = "a job ends on request"
	logChecked      Situation = "a farm's log is checked after a takeover"
	liveFollowed    Situation = "a live follower sees the end"
)

// Situations returns all of them.
func Situations() []Situation {
	all := []Situation{
		takenOver, takeoverTimed, resigned, revived, twoHeads, doubleClaim, lyingLink, zombieWrite, resetRefused, unsyncedLost, tornTail, holeInJournal,
		journalBroken, endFound, leaseLost, rankFrozen, watchdogKills, agentCutOff, launchAbandoned, hostDrained, hostDismissed, farmJoined,
		farmRespawned, farmOutlives, taskSpared, restartJoin, restartLeave, restartLoss, restartRespawn, joinsMerged, allReplaced, bugTolerated,
		endsWell, endsByBug, endsByCrash, endsByRequest, logChecked, liveFollowed,
	}
	for _, f := range faults {
		all = append(all, Situation(f))
	}
	return all
}
