//go:build linux

// The shared library libftrun.so lets programs in C, C++, Fortran and Python be the ranks of a job:
//
//	go build -buildmode=c-shared -o libftrun.so ./bindings/c
//
// ftrun.h declares and documents its functions, and ftrunpy.h those that only the Python package uses.
//
// Each of them is written in C, so that a child of fork never enters the Go runtime, and so that a
// phase's messages and a pool's tasks can be collected without doing so. Most then call a function
// here with go_ in place of ftrun_. That checks the arguments, and leaves the work to package foreign.
package main

// #cgo CFLAGS: -O2 -std=gnu11 -Wall -Wextra -Wno-unused-parameter
// #cgo LDFLAGS: -ldl -Wl,-Bsymbolic-functions
import "C"

import (
	"fmt"
	"os"
)

func main() {
	fmt.Fprintln(os.Stderr, "this is libftrun.so and no program: build it with -buildmode=c-shared")
	os.Exit(2)
}
