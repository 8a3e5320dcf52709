package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/demo"
)

const demoGreeting = `Tideline is replicating a sample shop that keeps changing.

  Dashboard        %[1]s/#token=%[4]s
  Temporal web UI  %[3]s
  Temporal server  %[2]s
  Admin token      %[4]s
  Config           %[5]s

Try, in another terminal:

  tideline status --data %[6]q
  tideline query --data %[6]q 'SELECT count(*) AS orders FROM orders'
  curl -s %[1]s/query -H "Authorization: Bearer %[4]s" -d '{"sql": "SELECT count(*) AS orders FROM orders"}'
  curl -s %[1]s/replicate/run -H "Authorization: Bearer %[4]s" -X POST

Press Ctrl-C to stop.

`

func (a *app) demoCommand() *cobra.Command {
	var flags serveFlags
	command := &cobra.Command{Use: "demo", Short: "Make a sample shop database, keep changing it, and serve its replica", Args: cobra.NoArgs}
	command.RunE = do(func(ctx context.Context, _ []string) (err error) {
		if !command.Flags().Changed("data") {
			a.dataDir, err = os.MkdirTemp("", "tideline-demo-")
			if err != nil {
				return err
			}
			defer os.RemoveAll(a.dataDir)
		}
		shop, err := demo.Open(a.dataDir, a.out)
		if err != nil {
			return err
		}
		defer shop.Close()
		withdraw := announceDemo(a.dataDir)
		defer withdraw()
		var trading sync.WaitGroup
		defer trading.Wait()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()

		a.configFile = shop.ConfigFile
		a.source = ""
		a.tables = nil
		return a.serve(ctx, flags, a.logger(slog.LevelWarn), func(at addresses) {
			// A token from the environment may guard something real, so it is not printed.
			shown := "$ADMIN_AUTHORIZATION_TOKEN"
			if os.Getenv("ADMIN_AUTHORIZATION_TOKEN_FILE") != "" {
				shown = `$(cat "$ADMIN_AUTHORIZATION_TOKEN_FILE")`
			}
			if generatesAdminToken() {
				generated, _ := os.ReadFile(filepath.Join(a.dataDir, "admin.token"))
				shown = strings.TrimSpace(string(generated))
			}
			fmt.Fprintf(a.out, demoGreeting, at.api, at.temporal, at.ui, shown, shop.ConfigFile, a.dataDir)
			trading.Go(func() { shop.Trade(ctx) })
		})
	})
	flags.register(command.Flags())
	return command
}
