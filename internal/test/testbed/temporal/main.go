// Command temporal stands in for an external cluster: temporal DIR HOST:PORT
//
// It runs a server with Temporal's default settings until it is killed, and creates DIR/ready once that has started.
package main

import (
	"log"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/tideline-sync/tideline/internal/temporalserver"
)

func main() {
	dir := os.Args[1]
	address := os.Args[2]
	_, err := temporalserver.Start(temporalserver.Options{
		Path:    filepath.Join(dir, "temporal.db"),
		Address: address,
		Stock:   true,
		Log:     slog.Default(),
		OnFatal: func(err error) { log.Fatal(err) },
	})
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, "ready"), nil, 0o600)
	}
	if err != nil {
		log.Fatal(err)
	}
	select {}
}
