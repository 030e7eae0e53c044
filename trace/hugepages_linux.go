package trace

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// adviseHugePages spares a fault for every 4 kB of fresh memory, which costs more than filling it does.
func adviseHugePages[T any](values []T) {
	const hugePageBytes = 2 << 20
	start := uintptr(unsafe.Pointer(unsafe.SliceData(values)))
	end := start + uintptr(cap(values))*unsafe.Sizeof(values[0])
	if end-start < hugePageBytes/2 {
		return
	}
	// Only whole pages can be huge. It is mere advice, which does the neighbours no harm and may fail.
	start, end = start&^(hugePageBytes-1), (end+hugePageBytes-1)&^(hugePageBytes-1)
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_HUGEPAGE)
}

// releaseRoom frees the pages beyond a slice's length, which a huge page brings in with the rest. They then read as zeros.
func releaseRoom[T any](values []T) {
	pageBytes, first := uintptr(unix.Getpagesize()), uintptr(unsafe.Pointer(unsafe.SliceData(values)))
	start, end := first+uintptr(len(values))*unsafe.Sizeof(values[0]), first+uintptr(cap(values))*unsafe.Sizeof(values[0])
	if start, end = (start+pageBytes-1)&^(pageBytes-1), end&^(pageBytes-1); start < end {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
	}
	runtime.KeepAlive(values)
}
