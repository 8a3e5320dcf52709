package main

import (
	"os"

	"github.com/tideline-sync/tideline/internal/config"
)

func (a *app) configPath() string {
	if _, err := os.Stat(config.DefaultFile); a.configFile == "" && err == nil {
		return config.DefaultFile
	}
	return a.configFile
}
