package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
)

// ReadTimeout is how long a request may take to arrive. Set it on the http.Server that serves the API.
const ReadTimeout = 20 * time.Second

// Only largeBodiesAtOnce requests are read beyond smallBody bytes, so that clients which never finish hold little memory.
const (
	smallBody         = 32 << 10
	largeBodiesAtOnce = 32
)

var (
	errBodyTooLarge = errors.New("the request body is over the limit of 1 MiB; send less at a time")
	errBodyTooSlow  = errors.New("the request body has not arrived in time; send it again")
)

func (s *server) readBody(r *http.Request) ([]byte, error) {
	if r.ContentLength > config.MaxBytes {
		return nil, errBodyTooLarge
	}
	var body bytes.Buffer
	_, err := body.ReadFrom(io.LimitReader(r.Body, smallBody))
	if err == nil && body.Len() == smallBody {
		err = s.readRest(r, &body)
	}
	switch {
	case body.Len() > config.MaxBytes:
		return nil, errBodyTooLarge
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded):
		return nil, errBodyTooSlow
	}
	return body.Bytes(), err
}

func (s *server) readRest(r *http.Request, body *bytes.Buffer) error {
	ctx, cancel := context.WithTimeout(r.Context(), ReadTimeout)
	defer cancel()
	if err := s.largeBodies.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.largeBodies.Release(1)
	_, err := body.ReadFrom(io.LimitReader(r.Body, config.MaxBytes+1-smallBody))
	return err
}
