package main

// These faults are known, and not mended yet. The trial steps around each where its name is used. To see one, set it to
// false. Once it is mended, delete it, and the way around it.
const (
	// Before PostgreSQL 15, a probe misses the write of a session that then stays idle.
	knownIdleSessionHidesWrites = true
	// A probe of MariaDB misses a transaction that began in the same second as another write.
	knownLongTransactionHidesWrites = true
	// A discovered table that loses its grant or its name vanishes from status, /readyz and its group.
	knownDiscoveredTableVanishes = true
	// The log's stream carries the excluded columns.
	knownLogSendsExcludedColumns = true
)
