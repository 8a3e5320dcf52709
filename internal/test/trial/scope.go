package main

import (
	"errors"
	"fmt"
	"slices"
)

// scope owns the servers of one run. It is the testbed.T that starts them.
type scope struct {
	cleanups []func()
	failure  string
}

// halt is the panic that unwinds a run.
type halt struct{}

func (*scope) Helper()                             {}
func (*scope) FailNow()                            { panic(halt{}) }
func (s *scope) Errorf(format string, args ...any) { s.failure = fmt.Sprintf(format, args...) }
func (s *scope) Cleanup(cleanup func())            { s.cleanups = append(s.cleanups, cleanup) }

// within returns the failure that has halted do, if any.
func (s *scope) within(do func(*scope)) (err error) {
	defer func() {
		if cause := recover(); cause != nil && cause != (halt{}) {
			panic(cause)
		}
		if s.failure != "" {
			err = errors.New(s.failure)
		}
	}()
	do(s)
	return nil
}

func (s *scope) close() {
	for _, cleanup := range slices.Backward(s.cleanups) {
		cleanup()
	}
}
