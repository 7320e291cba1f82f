// Package ctest tests the C binding as its users meet it: it installs the library, compiles programs against
// it, and runs them as real jobs. It has no cgo, and nothing but tests.
//
// They run only with FTRUN_TEST_FULL=1. One that lacks a tool is skipped, or fails with
// FTRUN_TEST_BINDINGS=require.
package ctest
