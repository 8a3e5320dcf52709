package pull

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// cutterOver cuts a chain of ranges with the given high bounds, and the tail, of which the listed ones have changed.
func cutterOver(highs []int, changed ...int) *cutter {
	b := &cutter{whole: make([]bool, len(highs)+1), page: &replica.Page{}}
	var low row.Row
	for _, high := range highs {
		b.ranges = append(b.ranges, replica.Range{Low: low, High: row.Of(high)})
		low = row.Of(high)
	}
	b.ranges = append(b.ranges, replica.Range{Low: low})
	for _, index := range changed {
		b.whole[index] = true
	}
	return b
}

// receive adds the rows from first to last to one old range. Each row's hash is its key.
func (c *cutter) receive(oldRange, first, last int) {
	for id := first; id <= last; id++ {
		c.add(reader.Row{Bucket: oldRange, Hash: uint64(id), Values: row.Of(id)}, row.Of(id))
	}
}

func bound(key row.Row) string {
	if len(key) == 0 {
		return "-"
	}
	return key.Values()[0].String()
}

func describe(ranges []replica.Range) (lines []string) {
	for _, r := range ranges {
		lines = append(lines, fmt.Sprintf("(%s, %s] rows=%d sum=%d", bound(r.Low), bound(r.High), r.Rows, r.Digest))
	}
	return lines
}

func TestAFirstCopyCutsTheTailIntoAChain(t *testing.T) {
	c := cutterOver(nil, 0)
	c.receive(0, 1, rangeRows+2)
	c.advance(1)
	require.Equal(t, []string{"(-, 128] rows=128 sum=8256", "(128, 130] rows=2 sum=259"}, describe(c.page.Ranges))
	require.Empty(t, c.page.Replaced)
}

func TestARunOfChangedRangesKeepsItsOuterBounds(t *testing.T) {
	c := cutterOver([]int{10, 20, 30, 40}, 1, 2)
	c.receive(1, 11, 12)
	c.receive(2, 25, 25)
	c.advance(5)
	require.Equal(t, []string{"(10, 30] rows=3 sum=48"}, describe(c.page.Ranges))
	require.Equal(t, []row.Row{row.Of(10), row.Of(20)}, c.page.Replaced)
}

func TestARangeThatLostAllItsRowsStaysInTheChain(t *testing.T) {
	c := cutterOver([]int{10, 20, 30}, 1)
	c.advance(4)
	require.Equal(t, []string{"(10, 20] rows=0 sum=0"}, describe(c.page.Ranges))
}

func TestAFullPageLeavesTheUnreadEndOfItsRange(t *testing.T) {
	c := cutterOver([]int{10, 20}, 1)
	c.receive(1, 11, 13)
	after, until := c.stopBefore(1)
	require.Equal(t, []string{"13", "20"}, []string{bound(after), bound(until)})
	require.Equal(t, []string{"(10, 13] rows=3 sum=36"}, describe(c.page.Ranges))
	require.Equal(t, &replica.Range{Low: row.Of(13), High: row.Of(20)}, c.page.Remainder)
}
