// Package httpsql carries SQL to the databases that are reached over HTTP: Turso, D1 and StarbaseDB.
package httpsql

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tideline-sync/tideline/internal/source"
)

const (
	callTimeout   = 35 * time.Second // just over the services' own limit of 30 s
	maxReplyBytes = 24 << 20
	// defaultRetryAfter applies to a 429 that names no wait.
	defaultRetryAfter = 5 * time.Second
	maxRetryAfter     = time.Hour
)

// Service runs one statement at a time.
type Service interface {
	// Query returns rows of nil, string, bool and json.Number values. It charges the context's meter.
	Query(ctx context.Context, sql string) ([][]any, error)
	// Address is the endpoint, with no secret in it.
	Address() string
	CloseIdle()
}

// SQLError is a statement's failure, in the database's own words. The dialect decides whether it lasts.
type SQLError struct{ Message string }

func (e *SQLError) Error() string { return e.Message }

// pace spaces out calls that count against one allowance.
type pace struct {
	limiter *rate.Limiter

	mu        sync.Mutex
	notBefore time.Time
}

func (p *pace) wait(ctx context.Context) error {
	if err := p.limiter.Wait(ctx); err != nil {
		return err
	}
	p.mu.Lock()
	left := time.Until(p.notBefore)
	p.mu.Unlock()
	if left > source.Patience {
		return fmt.Errorf("the source is limiting requests (429); Tideline sends none for another %v", left.Round(time.Second))
	}
	select {
	case <-time.After(left):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *pace) holdOff(retryAfter string) {
	wait := defaultRetryAfter
	if seconds, err := strconv.ParseUint(retryAfter, 10, 31); err == nil {
		wait = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(retryAfter); err == nil {
		wait = time.Until(at)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if until := time.Now().Add(min(wait, maxRetryAfter)); until.After(p.notBefore) {
		p.notBefore = until
	}
}

type client struct {
	endpoint, token string
	header          http.Header
	http            *http.Client
	pace            *pace
}

func newClient(endpoint, token string) client {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxConnsPerHost = source.Connections
	transport.MaxIdleConnsPerHost = source.Connections
	return client{
		endpoint: endpoint,
		token:    token,
		header:   http.Header{"Content-Type": {"application/json"}},
		pace:     &pace{limiter: rate.NewLimiter(rate.Inf, 0)},
		http:     &http.Client{Transport: transport, Timeout: callTimeout, CheckRedirect: stayOnHost},
	}
}

// stayOnHost is stricter than net/http, which would send the token on to a subdomain or to another port.
func stayOnHost(next *http.Request, via []*http.Request) error {
	first := via[0]
	if next.URL.Scheme != first.URL.Scheme || next.URL.Host != first.URL.Host || next.Method != first.Method || len(via) > 3 {
		return http.ErrUseLastResponse
	}
	return nil
}

func (c client) Address() string {
	u, err := url.Parse(c.endpoint)
	if err != nil {
		return ""
	}
	return u.Host + u.Path
}

func (c client) CloseIdle() { c.http.CloseIdleConnections() }

// post sends a request and decodes the reply, if it is JSON, whatever its status. It handles the statuses that mean
// the same for every service, and returns the others.
func (c client) post(ctx context.Context, request, reply any) (int, error) {
	if err := c.pace.wait(ctx); err != nil {
		return 0, err
	}
	return c.postNow(ctx, request, reply)
}

// postNow is post for a caller that has waited for the pace.
func (c client) postNow(ctx context.Context, request, reply any) (int, error) {
	response, err := c.send(ctx, request)
	if err != nil {
		var certificate *tls.CertificateVerificationError
		if errors.As(err, &certificate) || errors.Is(err, http.ErrSchemeMismatch) {
			return 0, source.Permanent("check the server's certificate; for a local server with no TLS, see the URL forms in docs/sources.md",
				"no TLS connection to %s: %v", c.Address(), errors.Unwrap(err))
		}
		return 0, source.Unreachable(c.Address(), err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes+1))
	switch status := response.StatusCode; {
	case status == http.StatusTooManyRequests && tooHeavy.Match(body):
		return 0, source.ErrReplyTooLarge
	case status == http.StatusTooManyRequests:
		c.pace.holdOff(response.Header.Get("Retry-After"))
		return 0, errors.New("the source is limiting requests (429); Tideline waits as long as it asks")
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return 0, c.unauthorized(status)
	case status == http.StatusRequestEntityTooLarge:
		return 0, source.ErrReplyTooLarge
	case status >= 300 && status < 400:
		return 0, source.Permanent("put the final address in the source URL, as the token is not sent on",
			"the source at %s redirects elsewhere (%d)", c.Address(), status)
	case err != nil:
		return 0, source.Unreachable(c.Address(), err)
	case len(body) > maxReplyBytes:
		return 0, source.ErrReplyTooLarge
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	if decoder.Decode(reply) != nil {
		return 0, c.failure(response.StatusCode, "the reply is not the expected JSON")
	}
	return response.StatusCode, nil
}

func (c client) send(ctx context.Context, request any) (*http.Response, error) {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(request); err != nil {
		return nil, err
	}
	call, err := http.NewRequestWithContext(ctx, http.MethodPost, c.endpoint, &body)
	if err != nil {
		return nil, err
	}
	call.Header = c.header.Clone()
	if c.token != "" {
		call.Header.Set("Authorization", "Bearer "+c.token)
	}
	// A key with no value is not sent, and lets net/http repeat the read when an idle connection has gone stale.
	call.Header["Idempotency-Key"] = nil
	return c.http.Do(call)
}

func (c client) unauthorized(status int) error {
	return source.Permanent("check the token, and that it may read this database", "the source at %s refused the token (%d)", c.Address(), status)
}

// failure is the error for a reply that is neither rows nor an SQL error.
func (c client) failure(status int, message string) error {
	if status >= 400 && status < 500 && status != http.StatusRequestTimeout {
		return source.Permanent("check the source URL", "the source at %s answered %d: %s", c.Address(), status, c.redact(message))
	}
	return fmt.Errorf("the source at %s answered %d: %s; Tideline tries again", c.Address(), status, c.redact(message))
}

func (c client) sqlError(message string) error { return &SQLError{c.redact(message)} }

// redact shortens a server's words, and removes the token in case the server repeats it.
func (c client) redact(message string) string {
	if len(c.token) > 3 {
		message = strings.ReplaceAll(message, c.token, "[token]")
	}
	return strings.ToValidUTF8(message[:min(len(message), 500)], "")
}
