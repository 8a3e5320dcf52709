package main

import (
	"fmt"
	"hash/crc64"
	"slices"
	"strconv"
	"strings"
	"time"
)

// grid is the result of a query. Each cell is written so that equal values of one storage class give equal text.
type grid struct {
	columns []string
	rows    [][]string
	// families holds those of the source's columns whose stored form depends on the key reader.
	families map[string]typeFamily
}

type typeFamily int

const (
	timestamps typeFamily = iota + 1
	timesOfDay
	intervals
	uuids
)

// boundBy returns a cell of the source as it is stored for a reader, which may be nil.
func (f typeFamily) boundBy(reader any, cell string) string {
	text := strings.Trim(cell, "'")
	python := reader == "django" || reader == "sqlalchemy"
	switch {
	case cell == nullCell || f == 0:
		return cell
	case f == uuids && python:
		return textCell(strings.ReplaceAll(text, "-", ""))
	case f == intervals && reader == "django":
		return fmt.Sprint(lengths[text].Microseconds())
	case f == intervals && reader == "sqlalchemy":
		return textCell(time.Unix(0, 0).UTC().Add(lengths[text]).Format(time.DateTime + ".000000"))
	case f == uuids, f == intervals, !strings.Contains(text, ":"):
		return cell
	}
	whole, fraction, _ := strings.Cut(text, ".")
	if fraction != "" || reader == "sqlalchemy" {
		whole += "." + (fraction + "000000")[:6]
	}
	if f == timesOfDay && reader == "rails" {
		whole = "2000-01-01 " + whole
	}
	return textCell(whole)
}

// lengths has the intervals that the trial writes.
var lengths = map[string]time.Duration{"1 day 02:03:04": 26*time.Hour + 184*time.Second, "-3 mons": -90 * 24 * time.Hour}

// joined puts each decimal's digits in the place of its number, and drops their column. A number that is not the nearest to
// its digits stays, and so equals nothing at the source.
func (g grid) joined() grid {
	for at := len(g.columns) - 1; at >= 0; at-- {
		name, isExact := strings.CutSuffix(g.columns[at], "__exact")
		number := slices.Index(g.columns, name)
		if !isExact || number < 0 {
			continue
		}
		rows := make([][]string, len(g.rows))
		for i, cells := range g.rows {
			rows[i] = slices.Clone(cells)
			if digits := cells[at]; digits != nullCell && floatCell(strings.Trim(digits, "'")) == floatCell(cells[number]) {
				rows[i][number] = decimalCell(strings.Trim(digits, "'"))
			}
			rows[i] = slices.Delete(rows[i], at, at+1)
		}
		g = grid{columns: slices.Delete(slices.Clone(g.columns), at, at+1), rows: rows}
	}
	return g
}

const nullCell = "NULL"

var crcTable = crc64.MakeTable(crc64.ECMA)

func textCell(text string) string { return shortened("'" + text + "'") }

func blobCell(blob []byte) string { return shortened(fmt.Sprintf("x'%x'", blob)) }

func shortened(cell string) string {
	const longest = 60
	if len(cell) <= longest {
		return cell
	}
	return fmt.Sprintf("%s…%x", cell[:longest/3], crc64.Checksum([]byte(cell), crcTable))
}

func realCell(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }

func floatCell(text string) string {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || text == "NaN" {
		return textCell(text)
	}
	return realCell(value)
}

// decimalCell is a number if one reads back as the same decimal, and else the digits.
func decimalCell(text string) string {
	plain := withoutLastZeros(text)
	if _, err := strconv.ParseInt(plain, 10, 64); err == nil {
		return plain
	}
	if strings.Contains(plain, ".") && floatCell(plain) == plain {
		return plain
	}
	return textCell(text)
}

func withoutLastZeros(text string) string {
	if !strings.Contains(text, ".") {
		return text
	}
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}
