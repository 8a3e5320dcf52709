package testbed

import (
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"
)

// Proxy stands before a server on loopback. It counts what the server sends, and can fail the way networks do.
type Proxy struct {
	Port int
	// Sent counts the server's bytes.
	Sent atomic.Int64
	// Delay, if set before the first connection, is added to each round trip. It does not slow a stream of bytes.
	Delay time.Duration

	mu    sync.Mutex
	pairs map[*pair]bool
	peak  int
	// downAt is the value of Sent at which an outage starts, or 0.
	downAt int64
}

type pair struct {
	client, server net.Conn
	hung           atomic.Bool
}

// NewProxy forwards to the given port.
func NewProxy(t T, port int) *Proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &Proxy{Port: listener.Addr().(*net.TCPAddr).Port, pairs: map[*pair]bool{}}
	t.Cleanup(func() {
		_ = listener.Close()
		p.each(p.end)
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", Address(port))
			if err != nil {
				_ = client.Close()
				continue
			}
			c := &pair{client: client, server: server}
			p.mu.Lock()
			p.pairs[c] = true
			p.peak = max(p.peak, len(p.pairs))
			p.mu.Unlock()
			go p.forward(c, client, server)
			go p.forward(c, server, client)
		}
	}()
	return p
}

func (p *Proxy) forward(c *pair, from, to net.Conn) {
	defer p.end(c)
	late := make(chan delayed, 1000)
	defer close(late)
	go deliver(late, to)
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		if c.hung.Load() {
			continue
		}
		p.mu.Lock()
		downAt := p.downAt
		p.mu.Unlock()
		if from == c.server && p.Sent.Add(int64(n)) >= downAt && downAt > 0 {
			return
		}
		if from == c.client && p.Delay > 0 {
			late <- delayed{bytes: slices.Clone(buffer[:n]), due: time.Now().Add(p.Delay)}
		} else if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

type delayed struct {
	bytes []byte
	due   time.Time
}

func deliver(late <-chan delayed, to net.Conn) {
	for piece := range late {
		time.Sleep(time.Until(piece.due))
		_, _ = to.Write(piece.bytes) // The other direction notices a connection that is gone.
	}
}

func (p *Proxy) end(c *pair) {
	_ = c.client.Close()
	_ = c.server.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.pairs, c)
}

func (p *Proxy) each(do func(*pair)) {
	p.mu.Lock()
	pairs := slices.Collect(maps.Keys(p.pairs))
	p.mu.Unlock()
	for _, c := range pairs {
		do(c)
	}
}

// FailAfter breaks every connection once the server has sent that many more bytes, until restore is called.
func (p *Proxy) FailAfter(bytes int64) (restore func()) {
	set := func(at int64) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.downAt = at
	}
	set(p.Sent.Load() + max(bytes, 1))
	return func() { set(0) }
}

// Hang makes the connections that are open swallow everything, and stay open. New ones work.
func (p *Proxy) Hang() { p.each(func(c *pair) { c.hung.Store(true) }) }

// Connections returns how many are open, and the most that ever were.
func (p *Proxy) Connections() (open, peak int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.pairs), p.peak
}

// Measure returns the bytes that the server sends during do.
func (p *Proxy) Measure(do func()) int64 {
	before := p.Sent.Load()
	do()
	return p.Sent.Load() - before
}
