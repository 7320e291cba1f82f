package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/bench/internal/kernel"
	"github.com/ftrun/ftrun/bench/internal/results"
	"github.com/ftrun/ftrun/rank"
)

const (
	categoryBenchmark = "Under ftrun"
	// maxBytes stays well within the library's limit for a message.
	maxBytes = 128 << 20
	// maxPhases keeps the times that rank 0 gathers small.
	maxPhases, defaultPhases = 100_000, 200
	// maxHops keeps the count of all messages from overflowing.
	maxHops = 1 << 30
	// defaultVolume is about how many bytes travel when the user names no count.
	defaultVolume = 400 << 20
	// maxKeys keeps the bit for each key, with which count checks itself, within maxBytes.
	maxKeys = 8 * maxBytes
	// updatesPerKey is enough to meet nearly every key, and most of them again.
	updatesPerKey = 4
	// maxPerRank keeps the updates of all ranks from overflowing.
	maxPerRank = 1 << 36
)

// defaultUpdates returns a workload's updates, or more if there are many keys.
func defaultUpdates(usual results.Workload, keys int) int {
	return max(usual.Updates, updatesPerKey*keys)
}

var defaultUpdatesText = fmt.Sprintf("%d, or %d for each key if that is more", results.Standard.Updates, updatesPerKey)

func benchmarkCommands(world *rank.World) []*cli.Command {
	size := count{8, 0, maxBytes}
	sizeFlag := size.flag("bytes", "`B` bytes in a message; from 4096 on, the result is in MB/s", "")
	repeats := count{0, 1, maxCount}
	phases, crashes := count{0, 1, maxPhases}, count{0, 0, maxPhases}
	rows := count{0, 1, maxCount}
	hops, chains := count{0, 0, maxHops}, count{0, 1, maxCount}
	tasks := count{results.Standard.Tasks, 1, maxCount}
	api := choice[kernel.API]{kernel.HandlersAPI, kernel.APIs}
	keys, updates := count{results.Standard.Keys, 1, maxKeys}, count{0, 1, maxCount}
	var interval duration
	perRank, entries := count{12_500_000, 1, maxPerRank}, count{10_000_000, 1, maxCount}
	rounds, piece := count{7, 1, maxPhases}, count{1 << 20, 1 << 10, maxBytes}
	// fitting shrinks a default number of repeats as messages grow.
	fitting := func(most, messagesEach int) int {
		return cmp.Or(repeats.value, min(max(defaultVolume/max(size.value*messagesEach, 1), 1), most))
	}
	command := func(name, usage string, run func(*rank.World) (kernel.Result, error), flags ...cli.Flag) *cli.Command {
		return &cli.Command{
			Name: name, Usage: usage, Category: categoryBenchmark, Flags: append(flags, jsonFlag()),
			Action: func(c *cli.Context) error {
				if world == nil {
					// Only now is it clear that this process is a job, of one rank.
					rank.Main(runRank)
				}
				result, err := run(world)
				if rank.IsCrash(err) {
					return fmt.Errorf("%s is void after a crash: %w", name, err)
				} else if err != nil {
					return err
				}
				if wantsJSON(c) {
					return json.NewEncoder(c.App.Writer).Encode(result)
				}
				_, err = fmt.Fprintln(c.App.Writer, describe(result))
				return err
			},
		}
	}
	fresh, reply, victim := false, false, count{-1, 0, maxCount}
	freshFlag := &cli.BoolFlag{Name: "fresh", Destination: &fresh, DisableDefaultText: true, Usage: "use the form that returns a new value"}
	bulk := func(name, usage string, unit int, run func(*rank.World, kernel.Bulk) (kernel.Result, error), flags ...cli.Flag) *cli.Command {
		return command(name, usage, func(w *rank.World) (kernel.Result, error) {
			if size.value%unit != 0 || size.value == 0 && unit > 1 {
				return kernel.Result{}, usagef("%s needs --bytes to be a positive multiple of %d, not %d", name, unit, size.value)
			}
			return run(w, kernel.Bulk{Bytes: size.value, Calls: fitting(200, w.Size()), Fresh: fresh})
		}, append(flags, size.flag("bytes", "`B` bytes in each rank's result", ""),
			repeats.flag("iterations", "time `N` calls", "200, fewer for large results"))...)
	}
	link := choice[kernel.Link]{names: kernel.Links}
	linkFlag := &cli.GenericFlag{Name: "link", Value: &link, Usage: "first check that the link between two ranks is of this `KIND`: plain or tls"}
	windowsFlag := repeats.flag("windows", "time `N` windows of 4096 messages", "2000, fewer for large messages")
	return []*cli.Command{
		command("pingpong", "latency or bandwidth between ranks 0 and 1",
			func(w *rank.World) (kernel.Result, error) {
				if err := kernel.CheckLink(w, link.value); err != nil {
					return kernel.Result{}, err
				}
				return kernel.Pingpong(w, size.value, fitting(20_000, 1))
			},
			sizeFlag, linkFlag, repeats.flag("iterations", "time `N` round trips", "20000, fewer for large messages")),
		command("msgrate", "one-way message rate from rank 0 to rank 1",
			func(w *rank.World) (kernel.Result, error) {
				if err := kernel.CheckLink(w, link.value); err != nil {
					return kernel.Result{}, err
				}
				return kernel.Msgrate(w, size.value, fitting(2000, kernel.Window))
			},
			sizeFlag, linkFlag, windowsFlag),
		command("tls-stream", "msgrate over a plain crypto/tls connection on loopback, as a baseline",
			func(w *rank.World) (kernel.Result, error) {
				return kernel.TLSStream(w, size.value, fitting(2000, kernel.Window))
			},
			sizeFlag, windowsFlag),
		command("scatter", "a tree of tiny tasks, each sent to a rank by itself",
			func(w *rank.World) (kernel.Result, error) { return kernel.Scatter(w, tasks.value, api.value) },
			tasks.flag("tasks", "`T` tasks in the tree", ""),
			&cli.GenericFlag{Name: "api", Value: &api, Usage: "send through `API`: handlers for rank.Handlers, or phase for rank.Phase"}),
		command("count", "random increments of a keyed counter, which survives crashes",
			func(w *rank.World) (kernel.Result, error) {
				work := kernel.Increments{Keys: keys.value, Updates: cmp.Or(updates.value, defaultUpdates(results.Standard, keys.value))}
				return kernel.Count(w, work, interval.Duration)
			},
			keys.flag("keys", "draw from `K` keys", ""),
			updates.flag("updates", "`N` increments by all ranks together", defaultUpdatesText),
			&cli.GenericFlag{Name: "interval", Value: &interval, Usage: "save every `D`", DefaultText: "no saves"}),
		command("stream", "peak memory and rate of one-way updates, sent without polling",
			func(w *rank.World) (kernel.Result, error) { return kernel.Stream(w, perRank.value) },
			perRank.flag("per-rank", "each rank sends `N` updates of 16 bytes", "")),
		command("save", "time to save a keyed map, and to send as many bytes",
			func(w *rank.World) (kernel.Result, error) {
				return kernel.Save(w, kernel.Saving{Keys: entries.value, Rounds: rounds.value, MessageBytes: piece.value})
			},
			entries.flag("keys", "`K` entries of 16 bytes in the map", ""),
			rounds.flag("iterations", "take the medians of `N` rounds after the first", ""),
			piece.flag("message-bytes", "the plain sends are messages of at most `B` bytes", "")),
		command("barrier", "time of a barrier and of an 8-byte allreduce",
			func(w *rank.World) (kernel.Result, error) {
				return kernel.Barrier(w, cmp.Or(repeats.value, 200), kernel.SystemClock())
			},
			repeats.flag("iterations", "time `N` calls of each", "200")),
		bulk("allreduce", "time of a sum of float64 by element", kernel.ElementBytes, kernel.Allreduce, freshFlag),
		bulk("rows", "time of a sum of float64 in all rows of ranks at once", kernel.ElementBytes,
			func(w *rank.World, b kernel.Bulk) (kernel.Result, error) {
				if rows.value > w.Size() {
					return kernel.Result{}, usagef("--rows %d is more than one for each of the %d ranks", rows.value, w.Size())
				}
				return kernel.Rows(w, cmp.Or(rows.value, results.Rows(w.Size())), b)
			},
			rows.flag("rows", "split the ranks into `R` rows", fmt.Sprintf("%d, fewer below %d ranks", results.MostRows, 2*results.MostRows))),
		bulk("broadcast", "time of a broadcast from rank 0", 1, kernel.Broadcast, freshFlag),
		bulk("allgather", "time of an allgather of equal blocks", 1, kernel.Allgather),
		command("recover", "time from a kill to the next successful allreduce",
			func(w *rank.World) (kernel.Result, error) {
				if victim.value >= w.Size() {
					return kernel.Result{}, usagef("--victim %d is not a rank from 0 to %d", victim.value, w.Size()-1)
				} else if victim.value < 0 {
					victim.value = w.Size() / 2
				}
				return kernel.Recover(w, victim.value, kernel.SystemClock())
			},
			victim.flag("victim", "rank `R` kills itself", "the middle one")),
		command("phases", "time of a short phase, and of a barrier",
			func(w *rank.World) (kernel.Result, error) {
				if chains.value > w.Size() {
					return kernel.Result{}, usagef("--chains %d is more than one for each of the %d ranks", chains.value, w.Size())
				}
				work := kernel.Chains{Count: cmp.Or(chains.value, w.Size()), Hops: hops.value}
				return kernel.Phases(w, cmp.Or(phases.value, defaultPhases), work)
			},
			phases.flag("phases", "time `N` phases, and as many barriers", strconv.Itoa(defaultPhases)),
			hops.flag("hops", "a chain is `H` messages long; with 0 the phases are empty", ""),
			chains.flag("chains", "the first `C` ranks start a chain in each phase", "all ranks")),
		command("detect", "delay from the last rank going passive to the announcement",
			func(w *rank.World) (kernel.Result, error) {
				switch {
				case crashes.value == 0:
					return kernel.Detect(w, cmp.Or(phases.value, defaultPhases), reply, kernel.SystemClock())
				case phases.value > 0:
					return kernel.Result{}, usagef("--crashes sets the number of phases, so leave out --phases")
				case crashes.value >= w.Size():
					return kernel.Result{}, usagef("--crashes %d leaves none of the %d ranks", crashes.value, w.Size())
				default:
					return kernel.DetectCrashes(w, crashes.value, kernel.SystemClock())
				}
			},
			phases.flag("phases", "take the median of `N` phases", strconv.Itoa(defaultPhases)),
			crashes.flag("crashes", "take that of `K` phases instead, in each of which a rank kills itself", ""),
			&cli.BoolFlag{Name: "reply", Destination: &reply, DisableDefaultText: true, Usage: "end each phase with a message that costs the tree detector a second wave"}),
		command("launch", "the shortest job that uses every link, to be timed from outside", kernel.Launch),
	}
}
