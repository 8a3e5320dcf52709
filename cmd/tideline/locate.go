package main

import (
	"os"
	"path/filepath"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/replica"
)

// configFiles are tried in this order when no file is named.
var configFiles = []string{config.DefaultFile, "tideline.yml", "tideline.json"}

func (a *app) configPath() string {
	if a.configFile != "" {
		return a.configFile
	}
	for _, name := range configFiles {
		if _, err := os.Stat(name); err == nil {
			return name
		}
	}
	return ""
}

// demoPointer is the file that names the data directory of this user's latest demo.
func demoPointer() (string, error) {
	cache, err := os.UserCacheDir()
	return filepath.Join(cache, "tideline", "demo"), err
}

// announceDemo lets commands in other terminals find the demo. Where that fails, they can still use --data.
func announceDemo(dataDir string) (withdraw func()) {
	pointer, err := demoPointer()
	if err != nil {
		return func() {}
	}
	dataDir, _ = filepath.Abs(dataDir)
	_ = os.MkdirAll(filepath.Dir(pointer), 0o700)
	_ = os.WriteFile(pointer, []byte(dataDir), 0o600)
	return func() {
		if latest, _ := os.ReadFile(pointer); string(latest) == dataDir {
			_ = os.Remove(pointer)
		}
	}
}

// findDemo finds a running demo, unless anything suggests that the user means a replica of their own.
func (a *app) findDemo() (datadir.Server, bool) {
	_, err := os.Stat(filepath.Join(a.dataDir, replica.FileName))
	if !os.IsNotExist(err) || a.dataDir != datadir.Default || a.source != "" || a.configPath() != "" {
		return datadir.Server{}, false
	}
	pointer, err := demoPointer()
	if err != nil {
		return datadir.Server{}, false
	}
	dataDir, err := os.ReadFile(pointer)
	if err != nil {
		return datadir.Server{}, false
	}
	return datadir.FindServer(string(dataDir))
}
