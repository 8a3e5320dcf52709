package main

import (
	"context"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/tideline-sync/tideline/internal/service/status"
)

const (
	barEvery  = 200 * time.Millisecond
	lineEvery = 2 * time.Second
	maxBars   = 12
	// The status of thousands of tables takes a while, so there is a rest of this many times as long.
	statusRest = 20
	// rateAfter is how long rows must have been arriving before their rate says anything about the time left.
	rateAfter = 3 * time.Second
)

// showProgress shows the copies under way while work runs: as bars on a terminal, and as plain lines elsewhere.
func (a *app) showProgress(ctx context.Context, c *apiClient, work func() error) error {
	p := &progress{
		app:    a,
		bars:   map[string]*bar{},
		errors: map[string]string{},
		starts: map[string]sample{},
	}
	every := lineEvery
	if file, ok := a.errOut.(*os.File); ok && term.IsTerminal(int(file.Fd())) && !a.json {
		p.screen = mpb.New(mpb.WithOutput(file), mpb.WithWidth(30))
		every = barEvery
	}
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() {
		defer p.clear()
		for took := time.Duration(0); ; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(max(every, statusRest*took)):
			}
			asked := time.Now()
			status, _ := c.status(ctx)
			took = time.Since(asked)
			for _, table := range status.State {
				p.show(table)
			}
		}
	})
	return work()
}

type progress struct {
	*app
	// screen is nil away from a terminal.
	screen *mpb.Progress
	bars   map[string]*bar
	// errors holds the last one printed for each table.
	errors map[string]string
	// starts holds the moment at which each copy was first seen with rows.
	starts map[string]sample
}

type sample struct {
	at   time.Time
	rows int64
}

type bar struct {
	*mpb.Bar
	text atomic.Value
}

func (p *progress) show(table status.Table) {
	name := table.TableName
	out := p.errOut
	if p.screen != nil {
		out = p.screen
	}
	if table.LastError != nil && p.errors[name] != *table.LastError {
		p.errors[name] = *table.LastError
		printLine(out, "%s: %s", name, *table.LastError)
	}
	text := p.describe(name, table.Progress, time.Now())
	b := p.bars[name]
	switch {
	case table.Progress == nil && b != nil:
		b.Abort(true)
		delete(p.bars, name)
	case table.Progress == nil:
	case p.screen == nil:
		printLine(out, "%s: %s", name, text)
	case b != nil || len(p.bars) < maxBars:
		if b == nil {
			b = &bar{}
			b.text.Store("")
			b.Bar = p.screen.AddBar(0, mpb.PrependDecorators(decor.Name(printable(name), decor.WCSyncSpaceR)),
				mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return b.text.Load().(string) })))
			p.bars[name] = b
		}
		b.text.Store(text)
		b.SetTotal(table.Progress.Total, false)
		b.SetCurrent(min(table.Progress.Rows, table.Progress.Total))
	}
}

// describe holds back the time left until it has measured the rate itself. The server's rate includes the wait for
// the first page, and so starts out far too low.
func (p *progress) describe(table string, c *status.CopyProgress, now time.Time) string {
	if c == nil {
		delete(p.starts, table)
		return ""
	}
	start, seen := p.starts[table]
	if !seen || start.rows == 0 || c.Rows < start.rows {
		start = sample{at: now, rows: c.Rows}
		p.starts[table] = start
	}
	measured := *c
	if elapsed := now.Sub(start.at); elapsed >= rateAfter {
		measured.RowsPerSecond = float64(c.Rows-start.rows) / elapsed.Seconds()
		return describeCopy(measured)
	}
	if c.Total == 0 {
		return fmt.Sprintf("%d rows", c.Rows)
	}
	return fmt.Sprintf("%d of about %d rows", c.Rows, c.Total)
}

func (p *progress) clear() {
	for _, b := range p.bars {
		b.Abort(true)
	}
	if p.screen != nil {
		p.screen.Wait()
	}
}

func describeCopy(c status.CopyProgress) string {
	if c.Total == 0 || c.RowsPerSecond == 0 {
		return fmt.Sprintf("%d rows, %.0f rows/s", c.Rows, c.RowsPerSecond)
	}
	left := time.Duration(float64(c.Total-c.Rows)/c.RowsPerSecond+0.5) * time.Second
	return fmt.Sprintf("%d of about %d rows, %.0f rows/s, %v left", c.Rows, c.Total, c.RowsPerSecond, left)
}
