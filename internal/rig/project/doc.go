// Package project has only tests, of the repository as a whole: its layers, the
// code and links in its manual, and its use from another module.
package project
