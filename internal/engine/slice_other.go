//go:build !linux

package engine

func takeLongSlices() (end func()) { return func() {} }
