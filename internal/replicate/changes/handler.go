package changes

import "errors"

// handler is the source.LogHandler of a stream.
type handler struct{ *Stream }

func (h handler) Begin(transaction uint32) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.receiving = transaction
	h.unseen = append(h.unseen, transaction)
}

func (h handler) Wants(relation uint32) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.byRelation[relation]) > 0
}

func (h handler) Changed(relation uint32, value func(column string) []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, subscription := range h.byRelation[relation] {
		if len(subscription.incoming) == 0 {
			h.touched = append(h.touched, subscription)
		}
		if err := subscription.addKey(value); err != nil {
			subscription.breakOff(err)
		}
	}
}

var errTruncated = errors.New("the table was truncated")

func (h handler) Truncated(relation uint32) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, subscription := range h.byRelation[relation] {
		subscription.breakOff(errTruncated)
	}
}

func (h handler) Commit() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, subscription := range h.touched {
		if subscription.broken != nil {
			continue
		}
		subscription.pending = append(subscription.pending, transaction{id: h.receiving, after: h.caughtUpAt, keys: subscription.incoming})
		subscription.incoming = nil
		subscription.wake()
	}
	h.touched = nil
}

func (h handler) Reached(position uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if position > h.position {
		h.position = position
		h.announce()
	}
}
