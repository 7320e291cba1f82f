/* The functions of the Go half. Only the C half may call them, since it keeps a child of fork out. */
#include "internal.h"

#pragma GCC visibility push(hidden)
#include "_cgo_export.h"
#pragma GCC visibility pop
