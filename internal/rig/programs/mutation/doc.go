// Package mutation checks the random programs and their oracle. Its test plants known
// mistakes in a copy of the library, and requires the programs to find each.
package mutation
