package main

import (
	"fmt"
	"hash/crc64"
	"strconv"
	"strings"
)

// grid is the result of a query. Each cell is written so that equal values of one storage class give equal text.
type grid struct {
	columns []string
	rows    [][]string
	// decimals marks the source's columns that the key decimals applies to.
	decimals map[string]bool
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

// rounded turns a decimalCell into the nearest number.
func rounded(cell string) string {
	if digits, isText := strings.CutPrefix(cell, "'"); isText {
		return floatCell(strings.TrimSuffix(digits, "'"))
	}
	return cell
}

func withoutLastZeros(text string) string {
	if !strings.Contains(text, ".") {
		return text
	}
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}
