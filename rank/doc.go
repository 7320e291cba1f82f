// Package rank is what a program imports to run as the ranks of an ftrun job. It
// has phases that end when the whole job has run out of work, tagged messages
// and collectives, and all of them survive crashes.
//
// # Crashes
//
// Each blocking call either succeeds, or every survivor gets the same
// [*CrashError], once, from whichever blocking call it is in. The next call works
// on the survivors, and rank numbers never change. The blocking calls are
// [Phase.Run], [Phase.RunBatches], [Handlers.Run], the receives, the collectives,
// [Request.Wait] and [Teams].
//
// The work pool and the packages checkpoint and keyed recover by themselves from a crash
// that finds all survivors inside their call. Otherwise they too return the CrashError.
//
// # Groups and teams
//
// [World.Split] makes groups, such as the rows and columns of a grid. They have
// tagged messages and collectives, and a crash anywhere interrupts them all. [Teams]
// runs a function on parts of the job, as jobs of their own that fail apart.
//
// # Payloads
//
// A message is a copy of a Go value, of at most [MaxMessageBytes]. Numbers,
// strings, arrays, slices, maps, pointers and structs arrive exactly, unexported
// fields included, nested up to 1,000 levels. A field tagged `msgpack:"-"` is left
// out. A type with MarshalBinary and UnmarshalBinary methods uses them, unless it
// has no pointers: such types, and slices of them, are copied as memory and are by
// far the fastest. A value of type any may hold basic types, and slices and
// string-keyed maps of them. Anything that would not arrive equal is refused with
// [ErrType].
//
// What Broadcast, Gather, Scatter and Alltoall return from the caller's own input
// is that input and not a copy. The results of the other collectives are always
// copies.
//
// # Goroutines
//
// Sending, [Phase.Hold] and the methods of [World] other than Barrier and Split
// are safe from any goroutine. A rank makes one blocking call at a time, and none while a
// phase is open; a second one fails with [ErrBusy]. Handlers run one at a time, on
// the goroutine that called Run or Poll. A [Handlers] belongs to one goroutine.
package rank
