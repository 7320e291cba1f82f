// Package mistake is what patched sources import. All the mistakes are compiled
// into one program, and each run turns one on.
package mistake

// Current is the number of the mistake to make, or -1.
var Current = -1

// Woken tells the modelled program that a crash report has woken its detector.
var Woken bool

// Pick returns wrong if mistake number is on, and otherwise right.
func Pick[T any](number int, wrong, right func() T) T {
	if Current == number {
		return wrong()
	}
	return right()
}

// TakeWoken returns Woken and clears it.
func TakeWoken() bool {
	woken := Woken
	Woken = false
	return woken
}
