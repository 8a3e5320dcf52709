package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// heededBy names, for each flag that limits what is copied or shown, the commands that act on it.
var heededBy = map[string]string{
	"exclude":        "sync serve check",
	"exclude-column": "sync serve check add export verify resync",
	"table":          "sync serve check add export verify resync status remove restore pause resume",
	"consistent":     "sync serve check add verify resync",
	"publication":    "sync serve check add",
}

// warnOfIgnoredFlags looks only at the command line, as a variable is set for all commands alike.
func (a *app) warnOfIgnoredFlags(command *cobra.Command) {
	for flag, commands := range heededBy {
		if command.Flags().Changed(flag) && !slices.Contains(strings.Fields(commands), command.Name()) {
			printLine(a.errOut, "warning: %s ignores --%s; pass it to sync or serve, or put it in the config file", command.Name(), flag)
		}
	}
}

// warnIfServerIgnores is for a command that has a running server do its work.
func (a *app) warnIfServerIgnores(c *apiClient) {
	if c.served && len(a.exclude)+len(a.excludeColumns) > 0 {
		printLine(a.errOut, "warning: the running server's own exclusions apply, not this command's; change its config, and send it SIGHUP")
	}
}
