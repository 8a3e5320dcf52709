package worker

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"strings"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"
	sdk "go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/workflows"
)

const (
	pingType    = "PingWorker"
	pingTimeout = 3 * time.Second
	// The wait between looks for another worker doubles from firstCheck to lastCheck.
	firstCheck = 5 * time.Second
	lastCheck  = 10 * time.Minute
)

// presence finds another worker on this replica's task queue. Temporal lists a poller for minutes after it has
// died, so each worker also answers pings on a queue of its own.
//
// Two workers could never split a table's rows, since each file takes only pages that follow its own checkpoint.
// They would starve each other, though, so the later one stops.
type presence struct {
	client  client.Client
	replica string
	// place stands for the data directory. instance names this process, and sorts by start time.
	place, instance string
	// silent holds, for each instance that did not answer, its last poll before then.
	silent map[string]time.Time
}

func newPresence(c client.Client, replica, place string) *presence {
	instance := time.Now().UTC().Format("20060102T150405.000") + "-" + rand.Text()[:6]
	return &presence{
		client:   c,
		replica:  replica,
		place:    place,
		instance: instance,
		silent:   map[string]time.Time{},
	}
}

// identity is read by other releases too.
func (p *presence) identity() string {
	host, _ := os.Hostname()
	return fmt.Sprintf("tideline %s %s %d@%s", p.instance, p.place, os.Getpid(), host)
}

func (p *presence) pingQueue(instance string) string {
	return "tideline-ping/" + p.replica + "/" + instance
}

func (p *presence) answerPings() (stop func(), err error) {
	pings := sdk.New(p.client, p.pingQueue(p.instance), sdk.Options{Identity: p.identity(), LocalActivityWorkerOnly: true})
	pings.RegisterWorkflowWithOptions(func(workflow.Context) error { return nil }, workflow.RegisterOptions{Name: pingType})
	if err := pings.Start(); err != nil {
		return nil, fmt.Errorf("start the Temporal worker: %w; check the cluster's address and namespace", err)
	}
	return pings.Stop, nil
}

// checkAlone fails if another worker answers. A starting worker gives way to any; a running one only to an older one.
func (p *presence) checkAlone(ctx context.Context, starting bool) error {
	queue, err := p.client.DescribeTaskQueue(ctx, workflows.TaskQueue(p.replica), enums.TASK_QUEUE_TYPE_ACTIVITY)
	if err != nil {
		return fmt.Errorf("look for other workers on the Temporal cluster: %w", err)
	}
	answers := make(chan string, len(queue.GetPollers()))
	asked := 0
	for _, poller := range queue.GetPollers() {
		fields := strings.Fields(poller.GetIdentity())
		lastPoll := poller.GetLastAccessTime().AsTime()
		if len(fields) < 4 || fields[0] != "tideline" {
			continue
		}
		instance := fields[1]
		place := fields[2]
		process := fields[3]
		// Whoever had this data directory before has given up its lock.
		if starting && place == p.place || !starting && instance >= p.instance || !lastPoll.After(p.silent[instance]) {
			continue
		}
		p.silent[instance] = lastPoll
		asked++
		go func() {
			if !p.ping(ctx, instance) {
				process = ""
			}
			answers <- process
		}()
	}
	for range asked {
		if process := <-answers; process != "" {
			return config.Errorf("another worker (%s) already runs the replica %q on this Temporal cluster, with a different file; "+
				"give each replica its own name with --replica", process, p.replica)
		}
	}
	return nil
}

func (p *presence) ping(ctx context.Context, instance string) bool {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	run, err := p.client.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID:                       p.pingQueue(instance) + "/" + rand.Text()[:6],
		TaskQueue:                p.pingQueue(instance),
		WorkflowExecutionTimeout: pingTimeout,
	}, pingType)
	return err == nil && run.Get(ctx, nil) == nil
}

// watch catches a worker that started at the same moment, or was cut off then. Any other gives way as it starts, so
// the looks grow rare. It returns nil when ctx ends.
func (p *presence) watch(ctx context.Context) error {
	wait := firstCheck
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
		}
		err := p.checkAlone(ctx, false)
		switch {
		case config.IsError(err):
			return err
		case err != nil:
			// A cluster that is away is no reason to stop, but workers may have missed each other meanwhile.
			wait = firstCheck
		default:
			wait = min(2*wait, lastCheck)
		}
	}
}
