package main

// These faults are known, and not mended yet. The trial steps around each where its name is used. To see one, set it to
// false. Once it is mended, delete it, and the way around it.
const (
	// The log's stream carries the excluded columns.
	knownLogSendsExcludedColumns = true
)
