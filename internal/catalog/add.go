package catalog

import (
	"context"
	"errors"
	"fmt"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
)

// ErrExists reports a table that is already being replicated.
var ErrExists = errors.New("is already replicated")

// Add checks a definition against its source, and defines the table.
func (k *Catalog) Add(ctx context.Context, definition config.Table) error {
	return k.add(ctx, change{definition: definition, origin: replica.FromAPI})
}

func (k *Catalog) add(ctx context.Context, next change) error {
	definition := next.definition
	if err := k.Config().CheckTables([]config.Table{definition}); err != nil {
		return err
	}
	taken := func() error {
		if t, err := k.Find(definition.DestTable); err == nil {
			return fmt.Errorf("table %q %w as %q; remove it first, or choose another name with destTable", definition.DestTable, ErrExists, t.Name())
		}
		return nil
	}
	if err := taken(); err != nil {
		return err
	}
	if err := k.try(ctx, k.setup.Load(), definition); err != nil {
		return err
	}
	defer k.redefine()()
	if err := taken(); err != nil {
		return err
	}
	return k.define(ctx, k.Config(), []change{next}, aliasesOf(k.Config(), k.replica.Tables(), nil))
}
