package pull

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

var (
	noon           = time.Date(2025, 3, 1, 12, 0, 0, 0, time.UTC)
	byTransactions = reader.Guard{Protection: source.OpenTransactions}
)

// poll sees a highest cursor and some open transactions, and returns the settled mark afterwards.
func (p *position) poll(guard reader.Guard, at time.Duration, highest int, open ...source.Transaction) string {
	p.add(row.Of(highest), noon.Add(at))
	p.settleAt(p.newestSafe(open, guard, noon.Add(at)))
	if !p.Settled {
		return "none"
	}
	return bound(p.Marks[0].Value)
}

func TestAMarkWaitsOnlyForTheTransactionsThatWereOpenWithIt(t *testing.T) {
	a, b := source.Transaction{ID: "a"}, source.Transaction{ID: "b"}
	var p position
	require.Equal(t, "10", p.poll(byTransactions, 0, 10))
	require.Equal(t, "10", p.poll(byTransactions, 1, 12, a))
	require.Equal(t, "10", p.poll(byTransactions, 2, 14, a, b))
	require.Equal(t, "12", p.poll(byTransactions, 3, 14, b))
	require.Equal(t, "14", p.poll(byTransactions, 4, 14))
}

func TestAMarkFollowsATransactionThatChangesItsName(t *testing.T) {
	var p position
	require.Equal(t, "none", p.poll(byTransactions, 0, 10, source.Transaction{ID: "a"}))
	require.Equal(t, "none", p.poll(byTransactions, 1, 10, source.Transaction{ID: "prepared", Was: source.AnyTransaction}))
	require.Equal(t, "10", p.poll(byTransactions, 2, 10))
}

func TestAMarkSettlesOnceTheLookbackHasPassed(t *testing.T) {
	guard := reader.Guard{Protection: source.Lookback, Lookback: time.Minute}
	var p position
	require.Equal(t, "none", p.poll(guard, 0, 10))
	require.Equal(t, "none", p.poll(guard, 59*time.Second, 11))
	require.Equal(t, "10", p.poll(guard, time.Minute, 12))
	require.Equal(t, "12", p.poll(guard, 2*time.Minute, 13))
}

func TestMarksStayFewAndKeepTheirDigestsWhileATransactionIsOpen(t *testing.T) {
	var p position
	const polls = 5 * maxMarks
	for i := range polls {
		p.poll(byTransactions, time.Duration(i), i, source.Transaction{ID: "a"})
		p.Marks[len(p.Marks)-1].At.Add(1)
	}
	require.Len(t, p.Marks, maxMarks)
	require.Equal(t, "0", bound(p.Marks[0].Value))
	var all reader.Digest
	for _, m := range p.Marks {
		all.Merge(m.At)
		all.Merge(m.Above)
	}
	require.EqualValues(t, polls, all.Rows)
}
