package api_test

import (
	"context"
	"log"
	"net/http"
	"os"
	"os/signal"

	"go.temporal.io/sdk/client"

	"github.com/tideline-sync/tideline/api"
	"github.com/tideline-sync/tideline/worker"
)

// A program that runs a replica, and serves its API below /replica on a router of its own.
func Example() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	temporal, err := client.Dial(client.Options{HostPort: os.Getenv("TEMPORAL_ADDRESS")})
	if err != nil {
		log.Fatal(err)
	}
	defer temporal.Close()

	w, err := worker.Open(ctx, worker.Options{Source: os.Getenv("DATABASE_URL"), Replica: "storefront"})
	if err != nil {
		log.Fatal(err)
	}
	defer w.Close()
	handler, err := api.New(w, api.Options{})
	if err != nil {
		log.Fatal(err)
	}

	router := http.NewServeMux()
	router.Handle("/replica/", http.StripPrefix("/replica", handler))
	go func() { log.Fatal(http.ListenAndServe(os.Getenv("LISTEN"), router)) }()

	if err := w.Run(ctx, temporal); err != nil {
		log.Fatal(err)
	}
}
