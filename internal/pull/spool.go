package pull

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/tideline-sync/tideline/internal/remote"
)

// Spool holds the rest of a copy on disk, where the source has to sort the whole table to send any page of it.
// The table is then sorted once, not for each page. A spool that is lost is filled again.
type Spool struct {
	// Dir is where the file goes. It has no name there, so it never outlives the process.
	Dir string

	file   *os.File
	offset int64
	// token is the checkpoint that offset stands at.
	token string
}

// A record is the row's length and hash, then its values.
const recordHeader = 16

// Close frees the file. The spool stays usable.
func (s *Spool) Close() {
	if s.file != nil {
		_ = s.file.Close()
	}
	s.file = nil
	s.offset = 0
	s.token = ""
}

func (s *Spool) fill(ctx context.Context, p *remote.Reader, scan remote.Scan, token string) (err error) {
	if s.token == token {
		return nil
	}
	s.Close()
	s.file, err = os.CreateTemp(s.Dir, "spool-")
	if err != nil {
		return spoolError(err)
	}
	_ = os.Remove(s.file.Name())
	out := bufio.NewWriterSize(s.file, 1<<16)
	err = p.Scan(ctx, scan, func(r remote.Row) error {
		header := binary.LittleEndian.AppendUint64(out.AvailableBuffer(), uint64(len(r.Values)))
		_, _ = out.Write(binary.LittleEndian.AppendUint64(header, r.Hash)) // The next write repeats any error.
		_, err := out.Write(r.Values)
		return spoolError(err)
	})
	if err == nil {
		err = spoolError(out.Flush())
	}
	if err != nil {
		s.Close()
	}
	return err
}

// read passes on rows until each stops it. The row that each refuses is the first for the page after token.
func (s *Spool) read(token string, each func(remote.Row) error) error {
	s.token = token
	in := bufio.NewReaderSize(io.NewSectionReader(s.file, s.offset, 1<<62), 1<<16)
	var header [recordHeader]byte
	var r remote.Row
	for {
		if _, err := io.ReadFull(in, header[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return spoolError(err)
		}
		size := int(binary.LittleEndian.Uint64(header[:]))
		r.Hash = binary.LittleEndian.Uint64(header[8:])
		r.Values = slices.Grow(r.Values[:0], size)[:size]
		if _, err := io.ReadFull(in, r.Values); err != nil {
			return spoolError(err)
		}
		if err := each(r); errors.Is(err, remote.ErrStop) {
			return nil
		} else if err != nil {
			return err
		}
		s.offset += int64(recordHeader + size)
	}
}

func spoolError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot stage rows in the data directory: %w; free some disk space, and Tideline goes on", err)
}
