package source

import (
	"context"
	"sync"
	"time"
)

// Billed is a Source that may charge for the rows that it reads. Its queries call Charge.
type Billed interface {
	// Tariff is zero once the source has turned out to charge nothing.
	Tariff() Tariff
}

// Tariff is what limits the use of a service, beside the rows that it reads.
type Tariff struct {
	// Interval is the shortest that a table gets by default.
	Interval time.Duration
	// StatementsPerDay is how many a source gets by default, or 0 for any number.
	StatementsPerDay int64
	// ScansLog is set where each statement also reads a log of the last day's statements.
	ScansLog bool
}

// Usage is what queries have taken of a source.
type Usage struct {
	// Time is that of one connection.
	Time time.Duration
	// Rows and Statements are counted only where the source bills them.
	Rows, Statements int64
	// Estimated is set where the service does not say what it has read, so that Rows lacks those that it passed over.
	Estimated bool
}

// Plus adds two usages.
func (u Usage) Plus(other Usage) Usage {
	return Usage{
		Time:       u.Time + other.Time,
		Rows:       u.Rows + other.Rows,
		Statements: u.Statements + other.Statements,
		Estimated:  u.Estimated || other.Estimated,
	}
}

// Meter sums up the usage of the queries that run under one context. It is safe for concurrent use.
type Meter struct {
	mu    sync.Mutex
	usage Usage
}

type meterKey struct{}

// WithMeter returns a context whose queries are charged to a new meter, and to no other.
func WithMeter(ctx context.Context) (context.Context, *Meter) {
	meter := &Meter{}
	return context.WithValue(ctx, meterKey{}, meter), meter
}

// Charge adds to the context's meter, if it has one.
func Charge(ctx context.Context, usage Usage) {
	meter, ok := ctx.Value(meterKey{}).(*Meter)
	if !ok {
		return
	}
	meter.mu.Lock()
	defer meter.mu.Unlock()
	meter.usage = meter.usage.Plus(usage)
}

// Usage returns the sum so far.
func (m *Meter) Usage() Usage {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.usage
}
