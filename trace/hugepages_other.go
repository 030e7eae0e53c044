//go:build !linux

package trace

func adviseHugePages[T any]([]T) {}

func releaseRoom[T any]([]T) {}
