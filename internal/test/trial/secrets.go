package main

import (
	"bytes"
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// planted begins every value that must stay at the source.
const planted = "PLANTED-"

// A query may ask for text as hexadecimal digits.
var plantedForms = []string{planted, hex.EncodeToString([]byte(planted)), strings.ToUpper(hex.EncodeToString([]byte(planted)))}

func (w *world) judgePlanted(place string, data []byte) {
	for _, form := range plantedForms {
		if bytes.Contains(data, []byte(form)) {
			w.found(nil, "a value that must stay at the source is in %s", place)
		}
	}
}

// judgeSecrets also looks for the password, which is part of both tokens too.
func (w *world) judgeSecrets(place string, data []byte) {
	w.judgePlanted(place, data)
	if bytes.Contains(data, []byte(testbed.Password)) {
		w.found(nil, "a password or a token is in %s", place)
	}
}

// judgeWire may miss a value that two packets share, but every row has one.
func (w *world) judgeWire(data []byte) { w.judgePlanted("what the source sends", data) }

// judgeFiles looks through the log and the data directory, which has the workflows' histories too.
func (w *world) judgeFiles(x *tideline) {
	w.judgeSecrets("the log", []byte(x.output()))
	paths, _ := filepath.Glob(x.Path("*.db*"))
	for _, path := range paths {
		w.judgeFile(path)
	}
}

// judgeFile must not run while this process has the file open in SQLite, since closing it drops the process's locks.
func (w *world) judgeFile(path string) {
	if data, err := os.ReadFile(path); err == nil {
		w.judgeSecrets(filepath.Base(path), data)
	}
}

// receiveHooks returns a URL for them.
func (w *world) receiveHooks() string {
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.judgeSecrets("a hook", body)
	}))
	w.Cleanup(receiver.Close)
	return receiver.URL
}
