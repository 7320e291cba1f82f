//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"encoding/binary"
	"iter"
)

// A list is some strings of bytes, each after its length as a uint64_t. Only the library's own C
// half and the Python package make them.
const lengthBytes = 8

// items yields the parts of a list, and copies none.
func items[S ~string | ~[]byte](list S) iter.Seq[S] {
	return func(yield func(S) bool) {
		for len(list) > 0 {
			end := lengthBytes + int(binary.NativeEndian.Uint64([]byte(list[:lengthBytes])))
			if !yield(list[lengthBytes:end]) {
				return
			}
			list = list[end:]
		}
	}
}

func appendList(list []byte, parts ...[]byte) []byte {
	for _, part := range parts {
		list = append(binary.NativeEndian.AppendUint64(list, uint64(len(part))), part...)
	}
	return list
}

// returnList stores a list in memory that the caller must free.
func returnList(to *C.ftrunpy_bytes, parts ...[]byte) {
	to.size = 0
	for _, part := range parts {
		to.size += C.size_t(lengthBytes + len(part))
	}
	to.data = C.malloc(to.size)
	appendList(bytesAt(to.data, to.size)[:0], parts...)
}
