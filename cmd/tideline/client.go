package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/service"
)

// local never goes through a proxy.
var local = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// apiClient calls the API of a data directory.
type apiClient struct {
	datadir.Server
	// served is set when another process answers.
	served bool
	// source, if set, is the digest of the one that the server must read.
	source string
}

// call decodes the envelope's result into result, which may be nil. A refusal comes back as a config.Error.
func (c *apiClient) call(ctx context.Context, method, path string, body, result any) error {
	var payload bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&payload).Encode(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, &payload)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	request.Header.Set(service.SourceHeader, c.source)
	response, err := local.Do(request)
	if err != nil {
		return fmt.Errorf("the server at %s does not answer: %w; try again", c.URL, errors.Unwrap(err))
	}
	defer response.Body.Close()
	envelope := struct {
		Result any
		Error  string
	}{Result: result}
	switch err := json.NewDecoder(response.Body).Decode(&envelope); {
	case err != nil:
		return fmt.Errorf("the server at %s sent a broken reply: %w; try again", c.URL, err)
	case response.StatusCode >= http.StatusInternalServerError:
		return errors.New(envelope.Error)
	case response.StatusCode >= http.StatusBadRequest:
		return config.Errorf("%s", envelope.Error)
	}
	return nil
}

func (c *apiClient) tablePath(name, rest string) string {
	return c.PathPrefix + "/tables/" + url.PathEscape(name) + rest
}

func (c *apiClient) status(ctx context.Context) (status service.Status, err error) {
	err = c.call(ctx, http.MethodGet, c.PathPrefix+"/status", nil, &status)
	return status, err
}
