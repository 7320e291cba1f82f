package mutation

import "github.com/ftrun/ftrun/internal/rig/whole"

const (
	handlersFile = engineDir + "handlers.go"
	keyedDir     = "rank/keyed/"
)

// What the wide programs may say.
const (
	outOfOrder = "out of order|" + wrongAnswer
	badBlock   = "cannot set up block|" + outOfOrder
)

// wideMistakes are in the calls that only the wide ones among the whole programs make.
var wideMistakes = foundOnlyBy(whole.IsWide, []knownMistake{
	// Handlers.
	shows("the handlers count|"+wrongAnswer, "a rank goes passive with an unsent batch", statement(handlersFile, "«h.postAll()»\n\t\t\t}", "")),
	shows("inside another", "a handler that fills a batch runs others", condition(handlersFile, "«p.handlers == 0» {\n\t\treturn h.handleUntilRoom", "true")),

	// Saves by time, and unchanged blocks.
	shows("a save is missing", "the interval makes no save", condition(checkpointDir+"manager.go", "|| «m.expired» ||", "false")),
	shows(wrongAnswer, "one step's Unchanged stands for all since the last save",
		condition(checkpointDir+"checkpoint.go", "«s.sameUntil[i] == s.manager.step»", "true"),
		statement(checkpointDir+"checkpoint.go", "«s.sameUntil[i]++»", "s.sameUntil[i] = s.manager.step + 1")),
	shows(badBlock, "an unchanged block is not sent to a new holder",
		condition(checkpointDir+"save.go", "«!slices.Contains(last.layout.Holders(block), holder)»", "false")),
	shows(badBlock, "a buffer that two saves share is recycled",
		statement(checkpointDir+"save.go", "«m.buffers.put(block, data)»\n\t\t\t} else", "m.buffers.put(block, last.blocks[block])")),

	// Keyed programs.
	shows(outOfOrder, "an update of a foreseen entry does not mark its table", statement(keyedDir+"handler.go", "nil {\n\t\t\t«*t.changed = true»", "")),
	shows(wrongAnswer, "a visit misses a change behind a slice", condition(keyedDir+"visit.go", "«!m.immutable»", "false")),
	shows(outOfOrder, "a saved backlog is not cleared", statement(keyedDir+"phases.go", "«defer ph.clearBacklog(ph.keeper)»", "")),
	shows(outOfOrder, "a rank restores only one backlog", after(keyedDir+"phases.go", "«ph.clearBacklog(number)»\n\t}", "return")),
	shows("out of order", "a backlog is sent again handler by handler",
		after(keyedDir+"phases.go", "«ph.order, ph.paused, ph.sending = nil, false, true»", "slices.SortStableFunc(order, func(a, b run) int { return int(a.handler - b.handler) })")),
	shows(twoStories+"|with Save", "a pause does not spread", statement(keyedDir+"phases.go", "«_ = ph.pauseAt.Send(other, true)»", "_ = other")),
	shows(wrongAnswer, "a save leaves out the cursors", statement(keyedDir+"phases.go", "«ph.source.postponeAll()»", "")),
})
