package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/spf13/pflag"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/temporalserver"
)

// temporalFlags choose between the embedded server and an existing cluster.
type temporalFlags struct {
	address, namespace string
}

func (t *temporalFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&t.address, "temporal", "", "use the Temporal cluster at `HOST:PORT`, not the embedded server; TEMPORAL_* variables apply")
	flags.StringVar(&t.namespace, "namespace", "", "the cluster's namespace (default TEMPORAL_NAMESPACE, or default)")
}

func (t *temporalFlags) embedded() bool { return t.address == "" }

func (t *temporalFlags) namespaceName() string {
	if t.embedded() {
		return temporalserver.Namespace
	}
	return cmp.Or(t.namespace, os.Getenv("TEMPORAL_NAMESPACE"), "default")
}

// temporalLink is a client, with the embedded server if there is one.
type temporalLink struct {
	client.Client
	address string
	server  *temporalserver.Server
}

// connect starts the embedded server at listen, unless a cluster is named.
func (t *temporalFlags) connect(ctx context.Context, s *service.Service, listen string, logger *slog.Logger, onFatal func(error)) (*temporalLink, error) {
	// Else the SDK hashes the whole executable at each start, to name the build in histories.
	worker.SetBinaryChecksum("tideline " + versionText())
	link := &temporalLink{address: t.address}
	// The SDK logs every failed activity, which the engine has already reported in its own words.
	options := client.Options{Namespace: t.namespaceName(), Logger: log.NewStructuredLogger(slog.New(slog.DiscardHandler))}
	if logger.Enabled(ctx, slog.LevelDebug) {
		options.Logger = log.NewStructuredLogger(logger)
	}
	var err error
	if t.embedded() {
		path := filepath.Join(s.Dir().Path, "temporal.db")
		if err := s.Catalog().EraseHistory(ctx, func() error { return temporalserver.Erase(path) }); err != nil {
			return nil, err
		}
		link.server, err = temporalserver.Start(temporalserver.Options{
			Path:    path,
			Address: listen,
			Log:     logger,
			OnFatal: onFatal,
		})
		if err != nil {
			return nil, err
		}
		link.address = link.server.Address
		options.ConnectionOptions.TLS = link.server.TLS
		options.WorkerHeartbeatInterval = -1
		options.ConnectionOptions.GrpcCompression = &client.GrpcCompressionNone{}
	} else if err := secure(&options); err != nil {
		return nil, err
	}
	options.HostPort = link.address
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	link.Client, err = client.DialContext(ctx, options)
	if err == nil {
		_, err = link.WorkflowService().DescribeNamespace(ctx, &workflowservice.DescribeNamespaceRequest{Namespace: options.Namespace})
	}
	if err != nil {
		link.close()
		return nil, fmt.Errorf("cannot use Temporal at %s: %w; check --temporal, the namespace, and the TEMPORAL_TLS and TEMPORAL_API_KEY variables",
			hideURLs(link.address), err)
	}
	return link, nil
}

// publicAddress is where other processes reach the server, or off.
func (l *temporalLink) publicAddress() string {
	if l.server != nil && l.server.TLS != nil {
		return off
	}
	return l.address
}

func (l *temporalLink) close() {
	if l.Client != nil {
		l.Close()
	}
	if l.server != nil {
		l.server.Stop()
	}
}

// secure applies the temporal CLI's variables. Any of them turns TLS on, unless TEMPORAL_TLS is false.
func secure(options *client.Options) error {
	key := os.Getenv("TEMPORAL_API_KEY")
	if key != "" {
		options.Credentials = client.NewAPIKeyStaticCredentials(key)
	}
	var pems [3][]byte
	for i, name := range []string{"TEMPORAL_TLS_SERVER_CA_CERT", "TEMPORAL_TLS_CLIENT_CERT", "TEMPORAL_TLS_CLIENT_KEY"} {
		pems[i] = []byte(os.Getenv(name + "_DATA"))
		if path := os.Getenv(name + "_PATH"); path != "" {
			var err error
			pems[i], err = os.ReadFile(path)
			if err != nil {
				return config.Errorf("%s_PATH: %v; give the path of a PEM file", name, errors.Unwrap(err))
			}
		}
	}
	authority := pems[0]
	certificate := pems[1]
	privateKey := pems[2]
	settings := &tls.Config{ServerName: os.Getenv("TEMPORAL_TLS_SERVER_NAME"), MinVersion: tls.VersionTLS12}
	settings.InsecureSkipVerify, _ = strconv.ParseBool(os.Getenv("TEMPORAL_TLS_DISABLE_HOST_VERIFICATION"))
	if len(authority) > 0 {
		settings.RootCAs = x509.NewCertPool()
		if !settings.RootCAs.AppendCertsFromPEM(authority) {
			return config.Errorf("TEMPORAL_TLS_SERVER_CA_CERT holds no certificate; give one in PEM form")
		}
	}
	if len(certificate)+len(privateKey) > 0 {
		pair, err := tls.X509KeyPair(certificate, privateKey)
		if err != nil {
			return config.Errorf("the Temporal client certificate cannot be used: %v; set both TEMPORAL_TLS_CLIENT_CERT_PATH and TEMPORAL_TLS_CLIENT_KEY_PATH", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	on, err := strconv.ParseBool(os.Getenv("TEMPORAL_TLS"))
	if err != nil {
		on = key != "" || len(authority)+len(certificate) > 0 || settings.ServerName != "" || settings.InsecureSkipVerify
	}
	options.ConnectionOptions.TLSDisabled = !on
	if on {
		options.ConnectionOptions.TLS = settings
	}
	return nil
}
