package workflows

import (
	"fmt"
	"strings"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// This file words what Temporal's web UI shows. None of it is a command, so it may change under the same Version.

func withSummary(ctx workflow.Context, summary string) workflow.Context {
	options := workflow.GetActivityOptions(ctx)
	options.Summary = summary
	return workflow.WithActivityOptions(ctx, options)
}

func (t *table) because() string { return plan.Reason(t.Reason).Because() }

func (t *table) timerSummary() string { return "until the next pass, when " + t.because() }

func (t *table) pullSummary() string {
	switch {
	case t.pages > 0:
		return fmt.Sprintf("page %d", t.pages+1)
	case t.Asked:
		return plan.Asked.Because()
	case t.Reason == "":
		return "whatever is due"
	default:
		return t.because()
	}
}

func writeSummary(page, rows int) string {
	return fmt.Sprintf("page %d, with %d rows read", page, rows)
}

// show sets the workflow's current details, which are Markdown.
func (t *table) show(ctx workflow.Context) {
	lines := []string{fmt.Sprintf("**%s**, with %d rows in the replica.", t.Phase, t.Rows), t.outlook()}
	if t.LastError != "" {
		lines = append(lines, "**Last error:** "+asText(t.LastError))
	}
	workflow.SetCurrentDetails(ctx, strings.Join(lines, "\n\n"))
}

func (t *table) outlook() string {
	switch {
	case t.Phase == phaseRemoved:
		return "The table is no longer replicated."
	case t.Phase == phaseCancelled:
		return "Tideline's sync starts the workflow again."
	case !t.NextRun.IsZero():
		return fmt.Sprintf("The next pass is at %s, when %s.", t.NextRun.UTC().Format(time.DateTime+" MST"), t.because())
	case t.Reason == "":
		return "It does whatever is due."
	case t.Phase == phaseSyncing:
		return fmt.Sprintf("A pass is at page %d, as %s.", t.pages+1, t.because())
	case plan.Reason(t.Reason).Runs():
		return "It moves with the other tables of its source, and is signalled when it has rows to move."
	default:
		return "It waits for a signal, as " + t.because() + "."
	}
}

// asText makes a code span, in which nothing is read as Markdown or HTML.
func asText(text string) string {
	fence := strings.Repeat("`", strings.Count(text, "`")+1)
	return fence + " " + strings.Join(strings.Fields(text), " ") + " " + fence
}
