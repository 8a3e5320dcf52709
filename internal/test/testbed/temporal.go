package testbed

import (
	"os"
	"os/exec"
)

var temporalBinary = Shared(func(t T) string { return Build(t, "./internal/test/testbed/temporal") })

// Cluster is a Temporal server with default settings, in a process of its own.
type Cluster struct {
	Port    int
	Process *Process

	t   T
	dir string
}

// StartCluster starts a server with the namespace "default".
func StartCluster(t T) *Cluster {
	c := &Cluster{t: t, Port: FreePort(t), dir: Dir(t)}
	c.Start()
	return c
}

// Start starts a server that was killed, on the same file and port.
func (c *Cluster) Start() {
	ready := c.dir + "/ready"
	_ = os.Remove(ready)
	c.Process = Start(c.t, exec.Command(temporalBinary(c.t), c.dir, Address(c.Port)), os.Kill, func() bool {
		_, err := os.Stat(ready)
		return err == nil
	})
}

// Kill ends the server at once.
func (c *Cluster) Kill() { c.Process.Stop(os.Kill) }
