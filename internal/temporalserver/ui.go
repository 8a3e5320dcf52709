package temporalserver

import (
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"
	"github.com/temporalio/ui-server/v2/server/api"
	"github.com/temporalio/ui-server/v2/server/config"
	"github.com/temporalio/ui-server/v2/server/csrf"
	"github.com/temporalio/ui-server/v2/server/route"
	"github.com/temporalio/ui-server/v2/server/rpc"
	"github.com/temporalio/ui-server/v2/ui"
	"go.temporal.io/api/workflowservice/v1"
)

// StartUI serves the server's web UI at a loopback address until the process ends, and returns its URL.
// publicURL, if set, is where a proxy offers the UI.
func (s *Server) StartUI(address, publicURL string) (string, error) {
	reserved, err := Reserve(address)
	if err != nil {
		return "", err
	}
	handler, err := s.uiHandler()
	if err != nil {
		return "", err
	}
	listener, err := net.ListenTCP("tcp", reserved)
	if err != nil {
		return "", err
	}
	server := &http.Server{
		Handler:           refuseForeignHosts(handler, publicURL),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       20 * time.Second,
		// The page waits up to a minute for a workflow's next event.
		WriteTimeout: 2 * time.Minute,
		IdleTimeout:  2 * time.Minute,
	}
	go func() { _ = server.Serve(listener) }()
	return "http://" + reserved.String(), nil
}

// refuseForeignHosts defeats DNS rebinding: the UI has no login, and a web page whose name has come to mean 127.0.0.1
// passes the browser's own checks. Any port is allowed, for tunnels.
func refuseForeignHosts(next http.Handler, publicURL string) http.Handler {
	public, err := url.Parse(publicURL)
	isPublic := func(host string) bool { return err == nil && host != "" && strings.EqualFold(host, public.Hostname()) }
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if !net.ParseIP(host).IsLoopback() && !strings.EqualFold(host, "localhost") && !isPublic(host) {
			http.Error(w, fmt.Sprintf("Temporal's web UI has no login, so it does not answer under the name %q; "+
				"open it as localhost or 127.0.0.1, or start Tideline with --ui-url set to a URL with that name", host), http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// uiHandler has the middleware and routes of ui-server's NewServer, less those for logins and other origins.
// NewServer itself listens on a port of its own, and gives no handler to put a check in front of.
func (s *Server) uiHandler() (http.Handler, error) {
	settings, err := config.NewConfigProviderWithRefresh(&config.Config{
		TemporalGRPCAddress: s.Address,
		DefaultNamespace:    Namespace,
		DisableNewsFetch:    true,
	})
	if err != nil {
		return nil, err
	}
	assets, err := ui.Assets()
	if err == nil {
		assets, err = fs.Sub(assets, "local")
	}
	if err != nil {
		return nil, err
	}
	conn, err := rpc.Dial(s.Address, s.TLS)
	if err != nil {
		return nil, err
	}
	const secureCookie = false
	e := echo.New()
	e.Use(middleware.Recover(), middleware.Gzip(), middleware.Secure(),
		csrf.EnsureTokenCookie(secureCookie), middleware.CSRFWithConfig(csrf.MiddlewareConfig(settings, secureCookie)))
	v1 := e.Group("/api/v1")
	v1.GET("/settings", api.GetSettings(settings))
	v1.GET("/releases", api.GetLatestReleases(settings, api.NewReleaseChecker()))
	v1.GET("/ui-extensions", api.GetUIExtensions(settings, nil))
	v1.GET(api.WorkflowRawHistoryUrl, api.WorkflowRawHistoryHandler(workflowservice.NewWorkflowServiceClient(conn)))
	v1.Any("/*", api.TemporalAPIHandler(settings, nil, conn))
	route.SetHealthRoute(e)
	route.SetRenderRoute(e, "/")
	return e, route.SetUIRoutes(e, "", assets, settings)
}
