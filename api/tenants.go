package api

import (
	"io"
	"mime"
	"net/http"
	"time"
)

// tenantFile answers 304 to a client that has the same bytes, and serves ranges of them.
func (s *server) tenantFile(w http.ResponseWriter, r *http.Request) {
	file, err := s.service.TenantFile(r.Context(), pathValue(r, "id"))
	if err != nil {
		writeJSON(w, statusOf(err), failureOf(err))
		return
	}
	defer file.Close()
	beginReply(w, "application/vnd.sqlite3")
	w.Header().Set("ETag", `"`+file.Digest+`"`)
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": file.FileName}))
	http.ServeContent(w, r, "", time.Time{}, whileRead{file, w})
}

// whileRead gives a download of any length more time for as long as it gets on.
type whileRead struct {
	io.ReadSeeker
	w http.ResponseWriter
}

func (r whileRead) Read(buffer []byte) (int, error) {
	allowToSend(r.w)
	return r.ReadSeeker.Read(buffer)
}
