// Package mutation checks the checkers. Its test plants known mistakes in a copy
// of the protocol, through the go command's -overlay, and requires the sampler
// and the explorer to find each. Production code holds no trace of them.
package mutation
