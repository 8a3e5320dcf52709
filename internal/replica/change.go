package replica

// Change is what one commit has done to the table that readers see.
type Change struct {
	Table             string
	Upserted, Deleted int64
	Cursor            *string
	// Rebuilt is set if the whole table was replaced. Upserted then counts its rows, and Deleted how many fewer they are.
	Rebuilt, Dropped bool
	// MidPass is set if the commit is a page of a pass that goes on.
	MidPass bool
	// Keys is nil unless it names every row that has changed.
	Keys *Keys
}

// ChangesRows is false only for a stopped table that comes back, which gives its readers rows that they have not heard of.
func (c Change) ChangesRows() bool { return c.Upserted+c.Deleted > 0 || c.Rebuilt || c.Dropped }

// Observer hears of commits. Its methods are called while no other write can begin, so they must not wait.
type Observer interface {
	WantsKeys(table string) bool
	// Changed gets the changes of one commit, once readers can see them.
	Changed([]Change)
}

// Observe sets the observer. It must come before any write.
func (r *Replica) Observe(observer Observer) { r.observer = observer }

// effect is what the transaction under way has done to some Contents. It is not stored.
type effect struct {
	upserted, deleted    int64
	replaced, redeclared bool
	midPass              bool
	keys                 *Keys
}

// takeEffect takes nil. It writes nothing to contents that no transaction has touched, as the cache's readers share those.
func (c *Contents) takeEffect() (taken effect) {
	if c != nil && c.effect != taken {
		taken, c.effect = c.effect, taken
	}
	return taken
}

// takeChange compares a record that has just been committed with the one before, and renews its edition if need be.
func (t *Table) takeChange(before Table) (change Change, changed bool) {
	t.Building.takeEffect()
	done := t.Live.takeEffect()
	change = Change{Table: t.Name(), Upserted: done.upserted, Deleted: done.deleted, Cursor: t.Cursor, MidPass: done.midPass}
	returned := before.Stopped && !t.Stopped && t.Live != nil
	switch {
	case before.Live != nil && t.Live == nil:
		change.Dropped = true
		change.Deleted = before.Rows()
	case done.replaced:
		change.Rebuilt = before.Live != nil
		change.Upserted = t.Rows()
		change.Deleted = max(before.Rows()-t.Rows(), 0)
	case !returned:
		change.Keys = done.keys
	}
	changed = returned || change.ChangesRows()
	if changed || done.redeclared || t.Edition == "" {
		t.Edition = NewToken()
	}
	return change, changed
}
