package replica

import (
	"fmt"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// rowCounts are taken from the tables themselves, and trust no counter.
type rowCounts struct{ live, built, aside int64 }

func (c commit) countRows() (counts rowCounts, err error) {
	count := func(table string) (rows int64) {
		if err == nil {
			rows, err = c.conn.Int("SELECT count(*) FROM " + sqlite.Quote(table))
		}
		return rows
	}
	counts.live = count(c.table.Name())
	counts.built = count(c.table.buildName())
	for _, aside := range c.table.Aside {
		counts.aside += count(aside.Name)
	}
	return counts, err
}

// checkAccount fails the rebuild, which changes nothing, unless each live row has one fate: a new row of its own stands for
// it, or it was carried over, or it was set aside. One that was carried over without some value is set aside too.
func (c commit) checkAccount(x *transfer, before rowCounts) error {
	after, err := c.countRows()
	if err != nil {
		return err
	}
	succeeded, err := c.conn.Int("SELECT count(DISTINCT old) FROM _tideline_pairs")
	if err != nil {
		return err
	}
	twice, err := c.conn.Int(fmt.Sprintf("SELECT count(*) FROM _tideline_moving m JOIN %s was ON was._tideline_id = m.id WHERE m.placed AND %s",
		x.fromSQL, x.losesValues()))
	if err != nil {
		return err
	}
	carried := after.built - before.built
	aside := after.aside - before.aside - twice
	if succeeded+carried+aside == before.live {
		return nil
	}
	return source.Permanent("the table stays as it was; report this, or if its kept rows may go, remove it with --drop and add it again",
		"a rebuild does not account for all %d rows: the source still has %d, %d were carried over, and %d set aside", before.live, succeeded, carried, aside)
}
