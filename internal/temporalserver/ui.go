package temporalserver

import (
	ui "github.com/temporalio/ui-server/v2/server"
	uiconfig "github.com/temporalio/ui-server/v2/server/config"
	uioptions "github.com/temporalio/ui-server/v2/server/server_options"
)

// StartUI serves the web UI for the server at temporalAddress, and returns its URL. It ends with the process.
func StartUI(address, temporalAddress string) (string, error) {
	listen, err := Reserve(address)
	if err != nil {
		return "", err
	}
	host := listen.IP.String()
	if listen.IP.To4() == nil {
		host = "[" + host + "]"
	}
	server := ui.NewServer(uioptions.WithConfigProvider(&uiconfig.Config{
		Host:                host,
		Port:                listen.Port,
		TemporalGRPCAddress: temporalAddress,
		DefaultNamespace:    Namespace,
		EnableUI:            true,
		HideLogs:            true,
		DisableNewsFetch:    true,
		CORS:                uiconfig.CORS{CookieInsecure: true},
	}))
	go func() { _ = server.Start() }()
	return "http://" + listen.String(), nil
}
