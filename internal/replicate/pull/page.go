package pull

import (
	"context"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
)

// pageBuilder fills a page, within the memory that it has reserved.
type pageBuilder struct {
	*replica.Page
	// buffer is nil until a step expects rows.
	buffer   *buffer
	rowLimit int
	count    int
	// full is set once a row did not fit.
	full bool
}

func newPage(table, from string) *pageBuilder {
	return &pageBuilder{Page: &replica.Page{Table: table, From: from, To: replica.NewToken()}}
}

// blank reports whether the page can still be given rows of any kind.
func (b *pageBuilder) blank() bool { return b.Kind == replica.CheckpointOnly && !b.Complete }

func (b *pageBuilder) add(kind replica.PageKind, values row.Row) {
	b.buffer.rows = append(b.buffer.rows, values...)
	b.Kind = kind
	b.Rows = b.buffer.rows
	b.count++
}

func (b *pageBuilder) release() {
	if b.buffer != nil {
		b.buffer.free()
	}
}

// reserve gives the page its memory. expected is how many bytes are known to be coming.
func (p *puller) reserve(ctx context.Context, expected int64) (err error) {
	if p.page.buffer != nil {
		return nil
	}
	pass := p.at.Pass
	switch {
	case !pass.Full && expected <= smallPageBytes:
		p.page.buffer = smallPage()
	case pass.Steps[0] == stepWindow && p.at.RowBytes <= smallPageBytes/2:
		// A poll does not queue behind copies.
		p.page.buffer = p.Memory.anyPage()
	default:
		p.page.buffer, err = p.Memory.largePage(ctx)
	}
	if err != nil {
		return err
	}
	pass.Full = false
	p.page.rowLimit = p.rowsIn(p.page.buffer.size)
	return nil
}

// rowsIn aims a little under a page's size in bytes, as a query that overshoots has to be cut off.
func (p *puller) rowsIn(pageBytes int) int {
	rowBytes := max(p.at.RowBytes, 8)
	if p.at.RowBytes == 0 {
		rowBytes = 256
	}
	return max(1, p.at.Limit.of(min(p.Table.Definition.PageSize, pageBytes*9/10/rowBytes)))
}

// addRow adds a row to the page, unless the page is full.
func (p *puller) addRow(kind replica.PageKind, values row.Row) bool {
	page := p.page
	if page.count < page.rowLimit && page.buffer.fits(values) {
		page.add(kind, values)
		return true
	}
	page.full = true
	p.at.Pass.Full = true
	p.at.RowBytes = (len(page.Rows) + len(values)) / (page.count + 1)
	return false
}
