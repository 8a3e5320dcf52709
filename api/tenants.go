package api

import (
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
	setType(w, "application/vnd.sqlite3")
	w.Header().Set("ETag", `"`+file.Digest+`"`)
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": file.FileName}))
	http.ServeContent(w, r, "", time.Time{}, file)
}
