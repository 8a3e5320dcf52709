// Package temporalserver runs a Temporal server and its web UI inside this process. It is the only package that
// imports them, so the others build quickly.
package temporalserver

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strconv"
	"time"

	"go.temporal.io/server/common/authorization"
	"go.temporal.io/server/common/cluster"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/dynamicconfig"
	"go.temporal.io/server/common/membership/static"
	"go.temporal.io/server/common/metrics"
	"go.temporal.io/server/common/primitives"
	"go.temporal.io/server/common/rpc/encryption"
	"go.temporal.io/server/common/testing/freeport"
	"go.temporal.io/server/temporal"
)

// Namespace is the server's one namespace.
const Namespace = "default"

// Off is the address of a server that only this process can use. Temporal's services cannot do without ports, so such
// a server takes free ones on loopback, and each demands a client certificate.
const Off = "off"

const (
	clusterName = "active"
	loopback    = "127.0.0.1"
)

// Options describe a server.
type Options struct {
	// Path is the server's SQLite file.
	Path string
	// Address is a loopback host and port, or Off. Port 0 takes a free one.
	Address string
	Log     *slog.Logger
	// OnFatal is called when the server cannot go on.
	OnFatal func(error)
	// Stock keeps Temporal's default timing, as an external cluster has it.
	Stock bool
}

// Server is a running server.
type Server struct {
	Address string
	// TLS is what a client needs for a server that is Off. It is nil for any other.
	TLS *tls.Config

	server temporal.Server
}

// tuned trades the defaults of a large cluster for those of one small process.
var tuned = dynamicconfig.StaticClient{
	// By default a timer fires up to a second late, and each queue is read 20 times a second.
	dynamicconfig.TimerProcessorMaxTimeShift.Key():  10 * time.Millisecond,
	dynamicconfig.TimerProcessorMaxPollRPS.Key():    40,
	dynamicconfig.TransferProcessorMaxPollRPS.Key(): 200,

	// A queue that is read three times within one second counts as stuck, and its timers go to a second reader,
	// where they wait ever longer.
	dynamicconfig.QueueReaderStuckCriticalAttempts.Key(): 0,
	dynamicconfig.TimerQueueMaxReaderCount.Key():         1,
	dynamicconfig.TransferQueueMaxReaderCount.Key():      1,

	// A stopping worker then finishes the tasks of its last polls, which would else be lost until they time out.
	dynamicconfig.EnableCancelWorkerPollsOnShutdown.Key(): true,

	dynamicconfig.MatchingNumTaskqueueReadPartitions.Key():  1,
	dynamicconfig.MatchingNumTaskqueueWritePartitions.Key(): 1,

	// Bookkeeping that costs CPU on every task, and that nothing here reads.
	dynamicconfig.ExternalPayloadsEnabled.Key():                   false,
	dynamicconfig.HistoryHealthSignalMetricsEnabled.Key():         false,
	dynamicconfig.PersistenceHealthSignalMetricsEnabled.Key():     false,
	dynamicconfig.PersistenceHealthSignalAggregationEnabled.Key(): false,

	// Each of these starts 512 goroutines by default.
	dynamicconfig.TimerProcessorSchedulerWorkerCount.Key():                  16,
	dynamicconfig.TransferProcessorSchedulerWorkerCount.Key():               64,
	dynamicconfig.VisibilityProcessorSchedulerWorkerCount.Key():             4,
	dynamicconfig.ArchivalProcessorSchedulerWorkerCount.Key():               1,
	dynamicconfig.ReplicationProcessorSchedulerWorkerCount.Key():            1,
	dynamicconfig.ReplicationLowPriorityProcessorSchedulerWorkerCount.Key(): 1,

	// Closed runs and finished tasks go soon, so that the file and the caches level off.
	dynamicconfig.RetentionTimerJitterDuration.Key():       time.Second,
	dynamicconfig.TimerProcessorUpdateAckInterval.Key():    5 * time.Second,
	dynamicconfig.TransferProcessorUpdateAckInterval.Key(): 5 * time.Second,
	dynamicconfig.HistoryCacheHostLevelMaxSize.Key():       4096,
	dynamicconfig.EventsCacheMaxSizeBytes.Key():            256 << 10,
}

// Start starts a server. A file that it cannot use is set aside: the replica holds all that is needed to start the
// workflows again.
func Start(options Options) (*Server, error) {
	s := &Server{}
	if options.Address == Off {
		options.Address = loopback + ":0"
		var err error
		if s.TLS, err = privateTLS(); err != nil {
			return nil, err
		}
	}
	address, err := Reserve(options.Address)
	if err != nil {
		return nil, err
	}
	s.Address = address.String()
	fresh, err := prepareFile(options.Path, options.Log)
	if err != nil {
		return nil, err
	}
	err = s.start(options, address)
	if err != nil && !fresh {
		if err = replaceFile(options.Path, err, options.Log); err == nil {
			err = s.start(options, address)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("start the embedded Temporal server: %w; check the data directory's permissions and free space", err)
	}
	return s, nil
}

// Stop stops the server. Close its clients first, or it waits for their polls.
func (s *Server) Stop() { _ = s.server.Stop() }

// Reserve checks that an address is on loopback and free, and picks a port for port 0.
func Reserve(address string) (*net.TCPAddr, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%q is not HOST:PORT", address)
	}
	if !resolved.IP.IsLoopback() {
		return nil, fmt.Errorf("%s is not a loopback address, and the embedded server has no authentication", address)
	}
	if resolved.Port == 0 {
		resolved.Port = freeport.MustGetFreePort()
		return resolved, nil
	}
	listener, err := net.ListenTCP("tcp", resolved)
	if err != nil {
		return nil, err
	}
	return resolved, listener.Close()
}

// start leaves out Temporal's worker service, which runs only system workflows that Tideline does not use.
func (s *Server) start(options Options, frontend *net.TCPAddr) (err error) {
	services := map[string]config.Service{}
	// The server wants an address for every service, even one that never runs.
	hosts := map[primitives.ServiceName]static.Hosts{primitives.WorkerService: static.SingleLocalHost(frontend.String())}
	for _, name := range []primitives.ServiceName{primitives.FrontendService, primitives.HistoryService, primitives.MatchingService} {
		host := frontend.IP.String()
		port := frontend.Port
		if name != primitives.FrontendService {
			host = loopback
			port = freeport.MustGetFreePort()
		}
		services[string(name)] = config.Service{RPC: config.RPC{GRPCPort: port, BindOnIP: host}}
		hosts[name] = static.SingleLocalHost(net.JoinHostPort(host, strconv.Itoa(port)))
	}
	settings := dynamicconfig.StaticClient{dynamicconfig.EnableServerVersionCheck.Key(): false}
	if !options.Stock {
		maps.Copy(settings, tuned)
	}
	s.server, err = temporal.NewServer(
		temporal.ForServices(slices.Collect(maps.Keys(services))),
		temporal.WithStaticHosts(hosts),
		temporal.WithLogger(logger{options}),
		temporal.WithCustomMetricsHandler(metrics.NoopMetricsHandler),
		temporal.WithAuthorizer(authorization.NewNoopAuthorizer()),
		temporal.WithTLSConfigFactory(&encryption.FixedTLSConfigProvider{
			FrontendServerConfig:  s.TLS,
			FrontendClientConfig:  s.TLS,
			InternodeServerConfig: s.TLS,
			InternodeClientConfig: s.TLS,
		}),
		temporal.WithDynamicConfigClient(settings),
		temporal.WithConfig(&config.Config{
			Global:   config.Global{Membership: config.Membership{BroadcastAddress: loopback}},
			Services: services,
			Persistence: config.Persistence{
				DefaultStore:     "sqlite",
				VisibilityStore:  "sqlite",
				NumHistoryShards: 1,
				DataStores:       map[string]config.DataStore{"sqlite": {SQL: sqlConfig(options.Path)}},
			},
			ClusterMetadata: &cluster.Config{
				FailoverVersionIncrement: 10,
				MasterClusterName:        clusterName,
				CurrentClusterName:       clusterName,
				ClusterInformation: map[string]cluster.ClusterInformation{
					clusterName: {Enabled: true, InitialFailoverVersion: 1, RPCAddress: frontend.String()},
				},
			},
			DCRedirectionPolicy: config.DCRedirectionPolicy{Policy: "noop"},
			PublicClient:        config.PublicClient{HostPort: frontend.String()},
		}),
	)
	if err != nil {
		return err
	}
	if err = s.server.Start(); err == nil {
		err = s.awaitReady()
	}
	if err != nil {
		s.Stop()
	}
	return err
}
