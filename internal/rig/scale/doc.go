// Package scale has only tests, which run the library on more simulated ranks than
// one machine can run real ones, and count what that costs.
package scale
