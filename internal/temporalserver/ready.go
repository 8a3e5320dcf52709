package temporalserver

import (
	"context"
	"time"

	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/tideline-sync/tideline/internal/wait"
)

// awaitReady returns once the frontend answers. It refuses calls for a moment after its start has returned, and the
// SDK does not repeat the first call of a new client.
func awaitReady(address string) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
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
