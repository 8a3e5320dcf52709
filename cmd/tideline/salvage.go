package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/replica"
)

func (a *app) salvageCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "salvage",
		Short: "Replace a damaged replica.db with all that can still be read of it",
		Args:  cobra.NoArgs,
		RunE:  do(func(ctx context.Context, _ []string) error { return a.salvage(ctx) }),
	}
}

func (a *app) salvage(ctx context.Context) error {
	path, err := a.existingReplica()
	if err != nil {
		return err
	}
	dir, err := datadir.Lock(a.dataDir)
	if err != nil {
		return err
	}
	defer dir.Unlock()
	result, err := replica.Salvage(ctx, path)
	if err != nil {
		return err
	}
	if a.json {
		a.printJSON(result)
		return nil
	}
	for _, torn := range result.Torn {
		printLine(a.out, "%s: %s saved, and %s", torn.Table, count(torn.Rows, "row"), describeLoss(torn))
	}
	if len(result.Torn) > 0 {
		printLine(a.errOut, "warning: a row at the edge of the damage may be garbled; the next pass corrects it only if the source still has it")
	}
	for _, name := range result.LeftOut {
		printLine(a.errOut, "warning: %s could not be made again", name)
	}
	printLine(a.out, "The replica is sound again. The next sync or serve reads every table in full. The damaged file is %s", result.Damaged)
	return nil
}

func describeLoss(torn replica.TornTable) string {
	switch {
	case torn.Replicated:
		return fmt.Sprintf("%d lost; those that the source still has will come back", torn.Lost)
	case torn.Lost > 0:
		return fmt.Sprintf("%d lost", torn.Lost)
	default:
		return "some may be lost"
	}
}
