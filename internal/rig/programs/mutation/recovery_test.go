package mutation

const (
	recoverFile   = engineDir + "recovery.go"
	checkpointDir = "rank/checkpoint/"
	diskDir       = checkpointDir + "internal/disk/"
	schedulerDir  = "internal/scheduler/"
)

// What the whole programs may say.
const (
	wrongAnswer = "wrong answer|Job.Shared differs|different seeds|different inputs"
	twoStories  = "two stories|different calls|" + wrongAnswer + "|" + stuck
)

// recoveryMistakes are for the whole programs to find.
var recoveryMistakes = []knownMistake{
	// One story.
	shows(twoStories, "a call absorbs a crash that found a rank outside", condition(recoverFile, "; «!allInside» {", "outcome.Mismatch != nil && len(outcome.Lost)+len(r.steps.postponed) == 0")),
	shows(twoStories, "ranks that were all in receives pass for inside", condition(recoverFile, "«voted» && outcome", "voted || true")),
	shows("crashed", "a crash on the way in is never absorbed", condition(recoverFile, "; «!allInside» {", "outcome.Mismatch != nil || len(outcome.Lost)+len(r.steps.postponed) > 0")),
	shows("rank was lost", "a step is not told of a crash that a call in it absorbs", condition(recoverFile, "s.outer; «s.outer != nil»", "false")),
	shows("rank was lost", "a postponed crash makes its rank a bad argument", condition(callFile, "«c.steps.postponed.Has(rank)»", "false")),
	shows("rank was lost", "a crash on the way into an inner call is swallowed", after(recoverFile, "«r.mesh.Flush()»\n\tr.calls.scope =", "known = known.Union(r.calls.Lost)")),
	shows("EndStep passed over", "EndStep does not look for crashes", condition(recoverFile, "«!r.steps.doomed()» ||", "true")),
	shows(twoStories, "a step may try a call again while other ranks restore", condition(callFile, "if «c.scope.crashed()» {", "false")),
	shows("rank was lost|"+twoStories, "a step may go on after a crash that found all in one call", condition(callFile, "if «to != nil» {", "to != nil && outcome.CutShort")),
	shows(wrongAnswer, "an inner Run goes on without all outer blocks", condition(checkpointDir+"manager.go", "«m.outerLostBlocks()»", "false")),

	// Messages of abandoned steps.
	shows(stuck+"|without sending", "a restore discards messages from before Run", condition(mailboxFile, "«f.Seq >= i.first» &&", "true")),
	shows(wrongAnswer, "a restore keeps messages sent after the CrashError",
		statement(checkpointDir+"restore.go", "«m.engine.Recovery.DiscardSent()»", "m.w.DiscardStale()")),

	// Maps.
	shows("already serves", "a map with a log cannot be called again", condition(schedulerDir+"resume.go", "«plan.Recoveries == 0»", "true")),
	shows(stuck+"|crashed|survived", "a task that ends its goroutine ends its rank", condition(poolDir+"mapattempt.go", "if «e.IsCrash()» {", "true")),

	// Restores.
	shows(wrongAnswer, "a restore parts views of one array", condition("internal/codec/region.go", "«n > 1» || l.repeated", "false")),

	// Saves on disk.
	shows("passed over", "an error in reading is damage",
		condition(diskDir+"part.go", "if «errors.Is(err, io.EOF)» {\n\t\treturn damaged", "true")),
	shows("input/output error|stale file|timed out", "a save is not read again after an error",
		condition(diskDir+"retry.go", "return «passing(err)» &&", "false")),
	shows("no such file|is gone", "a cached not-found is believed", condition(diskDir+"retry.go", "return «isFileSystemError(err)» &&", "isFileSystemError(err) && !errors.Is(err, fs.ErrNotExist)")),
	shows("unusable save is lost", "a new save removes all that came before it",
		condition(checkpointDir+"prune.go", "«s.Step < r.good[len(r.good)-1].Step»", "s.Serial < r.good[len(r.good)-1].Serial")),
	shows("passed over", "the save that was written last is taken for the best",
		statement(diskDir+"disk.go", "«return cmp.Or(b.Step-a.Step, b.Serial-a.Serial)»", "return b.Serial - a.Serial")),
	shows("save is lost|not on the disk", "a save counts though a lost rank had not written its part", condition(checkpointDir+"resolve.go", "case «w.lost != len(d.w.Lost())»:", "false")),
	shows("not on the disk", "each attempt takes a serial number, though ranks make unequally many",
		after(checkpointDir+"restore.go", "«end(false, control.Checkpoint{})»", "if m.store != nil { m.store.serial++ }")),
	shows("is not named", "a save is skipped without a word", statement(checkpointDir+"load.go", `«d.warn("skipping the save of step %d, which stays until a sound one has passed it: %s", name.Step, d.describe(p))»`, "")),
	shows("sound save is lost", "a full disk costs the newest save", statement(checkpointDir+"prune.go", "«r.good, good = good[n-1:], good[n-1:]»", "r.failed = good")),
	shows("did not say what it needs", "a full disk does not say what it needs", condition(checkpointDir+"resolve.go", "if «p.severity == full» {", "false")),
	shows("save is lost|not on the disk", "a save's names are not synced", statement(diskDir+"write.go", "«return cmp.Or(d.FS.SyncDir(d.PathOf(s)), d.FS.SyncDir(d.Path))»\n}", "return nil")),
	shows("a foreign file is removed", "a save goes with all that is in it", condition(diskDir+"remove.go", "if «ours» {", "true")),
	shows("a foreign file is", "any file passes for a lock", condition(diskDir+"lock.go", "case «!claim.ours()»:", "false")),
	shows("errno 524", "saves need locks", condition(diskDir+"lock.go", "«fsys.Unsupported(err)»", "errors.Is(err, errors.ErrUnsupported)")),
	shows("not on the disk", "a removed lock file ends all saving", condition(checkpointDir+"resolve.go", "case «p.severity == lockGone» ||", "false")),
	shows("must be on a file system", "a lock file that is removed as it is made ends the job", condition(checkpointDir+"claim.go", "|| «!gone» ||", "true")),
	shows("has held the lock", "a restart does not wait out the lease", condition(checkpointDir+"claim.go", "«waited >= timeout»", "waited >= minLockTimeout")),

	// Logs.
	shows("a task runs again", "a map that is called again obeys Restart", after(schedulerDir+"resume.go", "«m.failures = last.failures»", "plan.Restart = m.plan.Restart")),
	shows("not on the disk after", "a log is synced only at the end", condition(schedulerDir+"resume.go", "if «m.stage != assigning» {", "true")),
	shows("a task runs again", "a new log's name is not synced", condition(schedulerDir+"journal.go", "«j.named || j.unlinked»", "true")),
	shows("input/output error|stale file|timed out", "a log is not read again after an error", condition(schedulerDir+"resume.go", "case «transient» &&", "false")),
	shows(wrongAnswer, "a record's checksum is not checked", condition(schedulerDir+"record.go", "«checksum(body) == r.Checksum»", "true")),
	shows("a foreign file is", "any file passes for a log", condition(schedulerDir+"scan.go", "abandoned() || «s.sound == 0 && foreign > 0 && !recognised»", "false")),
	shows("record is lost", "an earlier log is set aside over another", after(schedulerDir+"backup.go", "«_ = claim.Close()»\n\tmoved", "suffix = oldSuffix")),
	shows("another job is writing", "a log needs locks", condition(schedulerDir+"journal.go", "«errors.Is(err, syscall.EWOULDBLOCK)»", "err != nil")),

	// Silent links.
	shows("which lives", "the count of a link's silence never resets", statement("internal/mesh/health.go", "«l.silentChecks = 0»", "")),
	shows(stuck, "a silent link never breaks", condition("internal/mesh/health.go", "«l.silentChecks >= healthChecks»", "false")),
}
