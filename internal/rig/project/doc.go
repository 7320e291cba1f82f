// Package project has only tests, of the repository as a whole: its layers, the
// code and links in its manual, its installation, and its tutorial.
package project
