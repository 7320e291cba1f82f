package agent

import "syscall"

// signalOfPlatform is the one signal that ends a Go program here and not everywhere.
const signalOfPlatform = syscall.SIGSTKFLT
