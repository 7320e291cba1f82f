// Ftbench-empty is the least that a Go process can do. "ftbench suite" starts as
// many of it as a job of ftbench-barrier has ranks.
package main

func main() {}
