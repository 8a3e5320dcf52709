package pull

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Spool keeps a batch from one page to the next, with the rows that were read ahead for it, so that the source is asked
// once however many pages the batch fills. If it is lost, the rest of the batch is compared again.
type Spool struct {
	// Dir is where the files go. They have no names there, so they never outlive the process.
	Dir string

	// token is the checkpoint at which batch is left to do.
	token string
	batch *batch
	// Each file has the rows of one way to read a range: by version, by fingerprint, and whole.
	newRows, patchRows, wholeRows rowFile
}

// Close frees the files. The spool stays usable.
func (s *Spool) Close() {
	s.newRows.close()
	s.patchRows.close()
	s.wholeRows.close()
	s.batch = nil
}

// resume returns the batch that is left at a checkpoint, or else empties the spool. Only keep makes it valid again.
func (s *Spool) resume(token string) *batch {
	b := s.batch
	s.batch = nil
	if b == nil || s.token != token {
		s.Close()
		return nil
	}
	return b
}

func (s *Spool) keep(b *batch, token string) {
	s.batch = b
	s.token = token
}

// rowFile is a queue of rows on disk, in the order of their buckets.
type rowFile struct {
	file *os.File
	out  *bufio.Writer
	// offset is where the first unread row starts.
	offset int64
}

// A record is the row's length, bucket, hash and flag, and then its values.
const recordHeader = 4 + 4 + 8 + 1

func (f *rowFile) exists() bool { return f.file != nil }

func (f *rowFile) close() {
	if f.exists() {
		_ = f.file.Close()
	}
	*f = rowFile{}
}

func (f *rowFile) add(dir string, r reader.Row) error {
	if !f.exists() {
		file, err := os.CreateTemp(dir, "spool-")
		if err != nil {
			return spoolError(err)
		}
		_ = os.Remove(file.Name())
		f.file = file
		f.out = bufio.NewWriterSize(file, 1<<16)
	}
	var header [recordHeader]byte
	binary.LittleEndian.PutUint32(header[:], uint32(len(r.Values)))
	binary.LittleEndian.PutUint32(header[4:], uint32(r.Bucket))
	binary.LittleEndian.PutUint64(header[8:], r.Hash)
	if r.Flagged {
		header[16] = 1
	}
	_, _ = f.out.Write(append(f.out.AvailableBuffer(), header[:]...)) // The next write repeats any error.
	_, err := f.out.Write(r.Values)
	return spoolError(err)
}

// readBefore passes on the rows of the buckets before end, until each stops it. A row that each refuses stays unread.
func (f *rowFile) readBefore(end int, each func(reader.Row) error) error {
	if !f.exists() {
		return nil
	}
	if err := f.out.Flush(); err != nil {
		return spoolError(err)
	}
	in := bufio.NewReaderSize(io.NewSectionReader(f.file, f.offset, 1<<62), 1<<16)
	var r reader.Row
	for {
		err := readRecord(in, &r)
		if errors.Is(err, io.EOF) || err == nil && r.Bucket >= end {
			return nil
		}
		if err != nil {
			return spoolError(err)
		}
		if err := each(r); err != nil {
			return reader.IgnoreStop(err)
		}
		f.offset += int64(recordHeader + len(r.Values))
	}
}

func readRecord(in *bufio.Reader, r *reader.Row) error {
	header, err := in.Peek(recordHeader)
	if err != nil {
		return err
	}
	size := int(binary.LittleEndian.Uint32(header))
	r.Bucket = int(int32(binary.LittleEndian.Uint32(header[4:])))
	r.Hash = binary.LittleEndian.Uint64(header[8:])
	r.Flagged = header[16] == 1
	r.Values = slices.Grow(r.Values[:0], size)[:size]
	_, _ = in.Discard(recordHeader) // Peek has shown that it is there.
	_, err = io.ReadFull(in, r.Values)
	return err
}

func spoolError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot stage rows in the data directory: %w; free some disk space, and Tideline goes on", err)
}
