package temporalserver

import (
	"context"
	"time"

	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/tideline-sync/tideline/internal/wait"
)

// awaitReady returns once the frontend answers. It refuses calls for a moment after its start has returned, and the
// SDK does not repeat the first call of a new client.
func (s *Server) awaitReady() error {
	transport := insecure.NewCredentials()
	if s.TLS != nil {
		transport = credentials.NewTLS(s.TLS)
	}
	conn, err := grpc.NewClient(s.Address, grpc.WithTransportCredentials(transport), grpc.WithNoProxy())
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	frontend := workflowservice.NewWorkflowServiceClient(conn)
	for {
		_, err := frontend.GetSystemInfo(ctx, &workflowservice.GetSystemInfoRequest{}, grpc.WaitForReady(true))
		if err == nil || !wait.Sleep(ctx, 5*time.Millisecond) {
			return err
		}
	}
}
