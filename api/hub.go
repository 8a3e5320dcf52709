package api

import (
	"encoding/json"
	"net/http"

	"github.com/tideline-sync/tideline/internal/replica/query"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
)

// forReplica holds the members of a reply that another Tideline needs.
type forReplica struct {
	Hub httpsql.HubAnswer `json:"hub"`
	// Coming names the tables that are on their way, and Lag is that of those which the query reads, in seconds.
	Coming []string `json:"coming,omitzero"`
	Lag    float64  `json:"lag"`
}

// hubMembers returns those as JSON that goes before "result", if the request comes from a replica.
func (s *server) hubMembers(r *http.Request, body []byte, request query.Request) (string, error) {
	var call struct{ Hub *httpsql.HubAsk }
	if json.Unmarshal(body, &call) != nil || call.Hub == nil {
		return "", nil //nolint:nilerr // It is some other client's own member.
	}
	members := forReplica{Hub: s.service.Answer(r.Context(), *call.Hub, request.Admin)}
	if call.Hub.Catalog {
		members.Coming = s.service.Coming()
	}
	lag, err := s.service.LagOf(r.Context(), request)
	members.Lag = float64(lag.Milliseconds()) / 1000
	object, _ := json.Marshal(members) // Strings and finite numbers always encode.
	return string(object[1:len(object)-1]) + ",", err
}
