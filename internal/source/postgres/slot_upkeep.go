package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/wait"
)

// A slot that hears of no flush never moves on: the source keeps all log since it was made, and old catalog rows.
// So a stream makes a new slot now and then, and changes over once the old one has brought all that precedes it.
// The new one may repeat a few transactions, which only has their rows read again.

const (
	// A stream ends once the source keeps more than this for it.
	maxKeptBytes    = 1 << 30
	maxSpilledBytes = 512 << 20
	// It renews its slot at this part of either, or at this age.
	renewAtPart = 4
	renewAtAge  = 5 * time.Minute
	// renewAgainAfter follows an attempt that has failed, as for want of a free slot.
	renewAgainAfter = 30 * time.Second

	weighEvery    = time.Second
	weighPatience = 15 * time.Second
	// spillPerLogByte stands in where the server does not count what it spills. A COPY of one integer a row comes near it.
	spillPerLogByte = 12
)

// burden is what the source keeps on its disk for a stream's slots.
type burden struct {
	Slots int
	// Kept is log. Spilled is the decoded changes of large transactions, also to tables that are not published.
	Kept, Spilled uint64
}

func (st *stream) weigh() (burden, error) {
	ctx, cancel := context.WithTimeout(st.alive, weighPatience)
	defer cancel()
	const kept = "greatest(pg_current_wal_flush_lsn() - restart_lsn, 0)"
	spilled := fmt.Sprintf("%s * %d", kept, spillPerLogByte)
	if st.major >= 14 {
		spilled = "(SELECT spill_bytes FROM pg_stat_replication_slots WHERE slot_name = own.slot_name)"
	}
	found, err := queryJSON[burden](ctx, st.source,
		"json_build_object('slots', count(*), 'kept', max("+kept+"), 'spilled', sum("+spilled+"))", st.ownSlots())
	if err != nil {
		return burden{}, fmt.Errorf("what the source keeps for it cannot be seen: %w", err)
	}
	return found[0], nil
}

// ownSlots is a FROM clause.
func (st *stream) ownSlots() string {
	return "pg_get_replication_slots() own WHERE starts_with(slot_name, '" + st.slotPrefix + "')"
}

// guard returns once the stream burdens the source too much, or has ended. It also covers a slot that is being made.
func (st *stream) guard(heavy chan<- struct{}) error {
	for wait.Sleep(st.alive, weighEvery) {
		now, err := st.weigh()
		switch {
		case err != nil:
			return err
		case now.Kept > maxKeptBytes:
			return errors.New("the source was keeping over 1 GiB of log for it")
		case now.Spilled > maxSpilledBytes:
			return errors.New("large transactions could have made the source spill over 512 MiB to its disk for it")
		case now.Slots == 1 && (now.Kept > maxKeptBytes/renewAtPart || now.Spilled > maxSpilledBytes/renewAtPart):
			select {
			case heavy <- struct{}{}:
			default:
			}
		}
	}
	return st.alive.Err()
}

// keepRenewing replaces the slot when it is old or heavy, until the stream ends.
func (st *stream) keepRenewing(heavy <-chan struct{}) {
	for {
		select {
		case <-st.alive.Done():
			return
		case <-heavy:
		case <-time.After(renewAtAge):
		}
		// After a failure the old slot serves on, within the guard's bounds.
		if st.renew() != nil {
			wait.Sleep(st.alive, renewAgainAfter)
		}
	}
}

func (st *stream) renew() error {
	next, err := st.connect()
	if err != nil {
		return err
	}
	if err := st.startSlot(next); err != nil {
		return err
	}
	if err := st.catchUpWith(next); err != nil {
		next.close()
		return err
	}
	st.slot.Swap(next).close()
	return nil
}

// catchUpWith returns once the present slot has brought all that the next will not.
func (st *stream) catchUpWith(next *slot) error {
	now, err := st.weigh()
	if err != nil {
		return err
	}
	if now.Slots != 2 {
		return errors.New("the new slot is on another server, whose positions say nothing of this one's")
	}
	for st.received.Load() < next.from {
		if err := st.AskPosition(); err != nil {
			return err
		}
		if !wait.Sleep(st.alive, 20*time.Millisecond) {
			return st.alive.Err()
		}
	}
	return nil
}
