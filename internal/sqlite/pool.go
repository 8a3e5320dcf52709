package sqlite

import (
	"context"
	"sync"
)

// Pool lends read-only connections to one file.
type Pool struct {
	path  string
	slots chan struct{}

	mu   sync.Mutex
	idle []*Conn
}

// NewPool opens connections as they are needed, up to size.
func NewPool(path string, size int) *Pool {
	return &Pool{path: path, slots: make(chan struct{}, size)}
}

// Use runs do on a connection, and interrupts it when ctx ends.
func (p *Pool) Use(ctx context.Context, do func(*Conn) error) error {
	select {
	case p.slots <- struct{}{}:
		defer func() { <-p.slots }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	return p.UseAtOnce(ctx, do)
}

// UseAtOnce is Use for a caller that must not wait. It goes beyond the pool's size if it has to.
func (p *Pool) UseAtOnce(ctx context.Context, do func(*Conn) error) error {
	conn, err := p.take()
	if err != nil {
		return err
	}
	defer p.put(conn)
	return conn.Interruptible(ctx, func() error { return do(conn) })
}

func (p *Pool) put(conn *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, conn)
}

func (p *Pool) take() (*Conn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		conn := p.idle[last]
		p.idle = p.idle[:last]
		return conn, nil
	}
	conn, err := Open(p.path, ReadOnly)
	if err != nil {
		return nil, err
	}
	if err := conn.addHashFunctions(); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// CloseIdle closes the connections that nobody is using. The pool stays usable.
func (p *Pool) CloseIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.idle {
		conn.Close()
	}
	p.idle = nil
}
