package mutation

const foreignDir = "internal/foreign/"

// foreignMistakes are in the calls of programs in other languages.
var foreignMistakes = []knownMistake{
	// Messages.
	shows("does not fit", "a message that is too long is cut", condition(foreignDir+"receive.go", "«len(message) > len(into.Bytes)»", "false")),
	shows("does not fit", "a message of another type is received", condition(foreignDir+"receive.go", "«status.Type != into.Type»", "false")),
	shows("has the status", "a message that is read in place gets the buffer's length",
		statement(foreignDir+"receive.go", "«return Status{rank.Envelope{From: from, Tag: tag}, into.Type, count}, nil»",
			"return Status{rank.Envelope{From: from, Tag: tag}, into.Type, into.Count()}, nil")),

	// Collectives.
	shows("an input is changed", "a failed allreduce in place overwrites its input",
		statement(foreignDir+"collective.go", "«total = make([]byte, len(total))»", "from.Bytes = append([]byte{}, from.Bytes...)")),
	shows(wrongAnswer, "a lost rank's part is not zeroed", statement(foreignDir+"datatype.go", "«clear(part[copy(part, received[r]):])»", "copy(part, received[r])")),
	shows(wrongAnswer, "a user's operation gets its arguments the wrong way round",
		statement(foreignDir+"operation.go", "«o.User(Buffer{earlier, t}, Buffer{later, t})»", "o.User(Buffer{later, t}, Buffer{earlier, t}); copy(later, earlier)")),
	shows(wrongAnswer+"|different counts", "only rank 0 can be the first in an Exscan", condition(foreignDir+"collective.go", "«w.Rank() == w.Alive()[0]»", "w.Rank() == 0")),

	// Phases.
	shows("answers missing|"+wrongAnswer, "a rank goes passive without a flush", condition(foreignDir+"phase.go", "err == nil && «!more»", "!more && handled < 2")),
	shows("out of order|"+wrongAnswer, "runs of different sizes are joined", condition(foreignDir+"phase.go", "«a.runs[len(a.runs)-1].Size != size»", "a.runs[len(a.runs)-1].Size == 0 || size == 0")),
	shows("not aligned", "a run is not aligned", statement(foreignDir+"phase.go", "«memory = memory[:(len(memory)+runAlignment-1)&^(runAlignment-1)]»", "")),

	// Checkpoints.
	shows(wrongAnswer, "a restored block is ignored", condition(foreignDir+"checkpoint.go", "return data, «data != nil»", "false")),
	shows(wrongAnswer, "the shared value is saved as it began", after(foreignDir+"checkpoint.go", "«handOver(SharedBlock, &shared)»", "shared = value{data: job.Shared}")),
}
