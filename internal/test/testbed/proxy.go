package testbed

import (
	"cmp"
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
	// Sent counts the server's bytes, and Received its clients'.
	Sent, Received atomic.Int64
	// Delay, if set before the first connection, is added to each round trip. It does not slow a stream of bytes.
	Delay time.Duration
	// Tap, if set before the first connection, is shown all that the server sends.
	Tap func(bytes []byte)
	// Target is the port to which new connections go.
	Target atomic.Int64
	// Busy sums the nanoseconds that the server has taken to begin its answers.
	Busy atomic.Int64
	// Answers counts round trips, and Occupied sums the nanoseconds up to the last byte of each answer.
	Answers, Occupied atomic.Int64

	// flowing is locked during a stall.
	flowing sync.RWMutex

	mu    sync.Mutex
	pairs map[*pair]bool
	peak  int
	// downAt is the value of Sent at which an outage starts, or 0.
	downAt int64
}

type pair struct {
	client, server net.Conn
	hung           atomic.Bool
	// askedAt is when the server got a request that it has not answered, in Unix nanoseconds, or 0.
	askedAt atomic.Int64
	// heardAt is when the server last sent something.
	heardAt int64
}

// NewProxy forwards to the given port.
func NewProxy(t T, port int) *Proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	p := &Proxy{Port: listener.Addr().(*net.TCPAddr).Port, pairs: map[*pair]bool{}}
	p.Target.Store(int64(port))
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", Address(int(p.Target.Load())))
			if err != nil {
				_ = client.Close()
				continue
			}
			c := &pair{client: client, server: server}
			p.mu.Lock()
			p.pairs[c] = true
			p.peak = max(p.peak, len(p.pairs))
			p.mu.Unlock()
			go p.forwardRequests(c)
			go p.forwardAnswers(c)
		}
	}()
	return p
}

// read hands on what arrives, until the connection ends or pass says that it should.
func (p *Proxy) read(c *pair, from net.Conn, pass func([]byte) bool) {
	defer p.end(c)
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil || !c.hung.Load() && !pass(buffer[:n]) {
			return
		}
	}
}

// forwardRequests reads on during a delay or a stall, so that a client that gives up no longer counts as connected.
func (p *Proxy) forwardRequests(c *pair) {
	late := make(chan delayed, 1000)
	defer close(late)
	go p.deliver(c, late)
	p.read(c, c.client, func(bytes []byte) bool {
		p.Received.Add(int64(len(bytes)))
		late <- delayed{bytes: slices.Clone(bytes), due: time.Now().Add(p.Delay)}
		return true
	})
}

func (p *Proxy) forwardAnswers(c *pair) {
	p.read(c, c.server, func(bytes []byte) bool {
		p.noteAnswer(c, bytes)
		p.awaitFlow()
		p.mu.Lock()
		downAt := p.downAt
		p.mu.Unlock()
		if p.Sent.Add(int64(len(bytes))) >= downAt && downAt > 0 {
			return false
		}
		_, err := c.client.Write(bytes)
		return err == nil
	})
}

func (p *Proxy) noteAnswer(c *pair, bytes []byte) {
	now := time.Now().UnixNano()
	askedAt := c.askedAt.Swap(0)
	if askedAt != 0 {
		p.Busy.Add(now - askedAt)
		p.Answers.Add(1)
	}
	p.Occupied.Add(now - cmp.Or(askedAt, c.heardAt, now))
	c.heardAt = now
	if p.Tap != nil {
		p.Tap(bytes)
	}
}

type delayed struct {
	bytes []byte
	due   time.Time
}

func (p *Proxy) deliver(c *pair, late <-chan delayed) {
	for piece := range late {
		time.Sleep(time.Until(piece.due))
		p.awaitFlow()
		c.askedAt.Store(time.Now().UnixNano())
		_, _ = c.server.Write(piece.bytes) // The other direction notices a connection that is gone.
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

// Cut closes the connections that are open. New ones work.
func (p *Proxy) Cut() { p.each(p.end) }

// Stall holds back all bytes for a time, and loses none. It returns at once.
func (p *Proxy) Stall(length time.Duration) {
	p.flowing.Lock()
	time.AfterFunc(length, p.flowing.Unlock)
}

func (p *Proxy) awaitFlow() {
	p.flowing.RLock()
	defer p.flowing.RUnlock()
}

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
