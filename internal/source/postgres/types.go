package postgres

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tideline-sync/tideline/internal/source"
)

type builtin struct {
	kind     source.Kind
	affinity string
}

// builtins are the types that need no look-up. Any other base type is stored as text.
//
// numeric has no affinity, which would round the digits that are kept as text.
var builtins = map[int64]builtin{
	pgtype.BoolOID:        {source.Boolean, "INTEGER"},
	pgtype.Int2OID:        {source.Integer, "INTEGER"},
	pgtype.Int4OID:        {source.Integer, "INTEGER"},
	pgtype.Int8OID:        {source.Integer, "INTEGER"},
	pgtype.OIDOID:         {source.Integer, "INTEGER"},
	pgtype.Float4OID:      {source.Float, "REAL"},
	pgtype.Float8OID:      {source.Float, "REAL"},
	pgtype.NumericOID:     {source.Decimal, ""},
	pgtype.ByteaOID:       {source.HexBytes, "BLOB"},
	pgtype.DateOID:        {source.Time, "TEXT"},
	pgtype.TimeOID:        {source.Time, "TEXT"},
	pgtype.TimestampOID:   {source.Time, "TEXT"},
	pgtype.TimestamptzOID: {source.Time, "TEXT"},
	pgtype.TimetzOID:      {source.ZonedTime, "TEXT"},
	pgtype.JSONOID:        {source.JSON, "TEXT"},
	pgtype.JSONBOID:       {source.JSON, "TEXT"},
	pgtype.TextOID:        {source.Text, "TEXT"},
	pgtype.VarcharOID:     {source.Text, "TEXT"},
	pgtype.BPCharOID:      {source.Text, "TEXT"},
	pgtype.UUIDOID:        {source.Text, "TEXT"},
}

const moneyOID = 790

var families = map[int64]source.Family{
	pgtype.TimestampOID:   source.Timestamps,
	pgtype.TimestamptzOID: source.Timestamps,
	pgtype.TimeOID:        source.TimesOfDay,
	pgtype.TimetzOID:      source.TimesOfDay,
	pgtype.IntervalOID:    source.Intervals,
	pgtype.UUIDOID:        source.UUIDs,
	pgtype.NumericOID:     source.Fractions,
	moneyOID:              source.Fractions,
}

// catalogType is a type that is built from others.
type catalogType struct {
	ID, Base, Element int64
	Delimiter         string
	// Parts are the types that it contains. Labels are an enum's labels or a composite's fields.
	Parts  []int64
	Labels string
	// HiddenOperators is set when the operators by which the type sorts are not those that its plain comparisons find.
	HiddenOperators bool
	// OperatorSchema is where they are, if they have the usual names and the login may use them.
	OperatorSchema string
	// Scale is the number of decimals of money, in the database's own lc_monetary.
	Scale int
	// BaseName is that of a domain's base type. Case is set for citext, which folds as the database's lower() does.
	BaseName string
	Case     source.Case
	Enum     bool
}

// typeJSON describes a catalogType. Access method 403 is btree, and case is a source.Case.
const typeJSON = `json_build_object('id', oid::int8, 'base', typbasetype::int8, 'delimiter', typdelim, 'enum', typtype = 'e',
	'element', CASE WHEN typoutput = 'array_out'::regproc THEN typelem::int8 END,
	'parts', ARRAY[typbasetype::int8, typelem::int8] || ARRAY(SELECT atttypid::int8 FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0
		UNION ALL SELECT rngsubtype::int8 FROM pg_range WHERE rngtypid = y.oid),
	'hiddenOperators', EXISTS (SELECT FROM pg_opclass k JOIN pg_amop a ON amopfamily = opcfamily JOIN pg_operator o ON o.oid = amopopr
		WHERE opcintype = y.oid AND opcdefault AND opcmethod = 403 AND amoplefttype = y.oid AND amoprighttype = y.oid AND y.typtype = 'b'
			AND NOT (pg_operator_is_visible(o.oid) AND oprname = (ARRAY['<', '<=', '=', '>=', '>'])[amopstrategy])),
	'operatorSchema', (SELECT nspname FROM pg_opclass k JOIN pg_amop a ON amopfamily = opcfamily JOIN pg_operator o ON o.oid = amopopr
			JOIN pg_namespace n ON n.oid = oprnamespace
		WHERE opcintype = y.oid AND opcdefault AND opcmethod = 403 AND amoplefttype = y.oid AND amoprighttype = y.oid
			AND oprname = (ARRAY['<', '<=', '=', '>=', '>'])[amopstrategy] AND has_schema_privilege(n.oid, 'USAGE')
		GROUP BY nspname HAVING count(*) = 5),
	'baseName', format_type(typbasetype, typtypmod), 'case', CASE WHEN typname <> 'citext' THEN 0 WHEN lower('I') = 'i' THEN 2 ELSE 1 END,
	'scale', CASE WHEN oid <> 'money'::regtype THEN 0
		WHEN set_config('lc_monetary', current_setting('tideline.monetary'), true) IS NOT NULL THEN scale(0::money::numeric) END,
	'labels', concat((SELECT string_agg(y.oid || ' ' || e.oid || ' ' || quote_literal(enumlabel), ' ' ORDER BY e.oid) FROM pg_enum e WHERE enumtypid = y.oid),
		(SELECT string_agg(attnum || ':' || atttypid, ' ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0)))`

type catalogTypes map[int64]catalogType

func (types catalogTypes) columns(r relation) []source.Column {
	columns := make([]source.Column, len(r.Columns))
	for i, a := range r.Columns {
		columns[i] = types.column(a)
		columns[i].Differs = types.difference(a, r.SortsByBytes)
		columns[i].ID = r.ID + "." + a.Number
		// A table that inherits may drop its parent's NOT NULL.
		columns[i].Nullable = !a.NotNull || slices.Contains(r.NotValid, a.Number) || r.Parent && r.Kind == "r"
	}
	return columns
}

// typesOf looks up the types of the relations' columns, and all that those types contain.
func (s *Source) typesOf(ctx context.Context, relations map[string]relation) (catalogTypes, error) {
	var wanted []int64
	for _, r := range relations {
		for _, a := range r.Columns {
			wanted = append(wanted, a.TypeID)
		}
	}
	types := catalogTypes{}
	for {
		var ids []string
		for _, id := range wanted {
			_, isBuiltin := builtins[id]
			if _, known := types[id]; id != 0 && !isBuiltin && !known {
				ids = append(ids, strconv.FormatInt(id, 10))
				types[id] = catalogType{}
			}
		}
		if len(ids) == 0 {
			return types, nil
		}
		found, err := queryJSON[catalogType](ctx, s, typeJSON, "pg_type y WHERE oid = ANY ('{"+strings.Join(ids, ",")+"}'::oid[])")
		if err != nil {
			return nil, err
		}
		wanted = nil
		for _, t := range found {
			types[t.ID] = t
			wanted = append(wanted, t.Parts...)
		}
	}
}

func (types catalogTypes) base(id int64) int64 {
	for types[id].Base != 0 {
		id = types[id].Base
	}
	return id
}

func (types catalogTypes) baseName(a attribute) string {
	name := a.Type
	for id := a.TypeID; types[id].Base != 0; id = types[id].Base {
		name = types[id].BaseName
	}
	return name
}

// maskType leaves out a domain, whose checks are for the real values. It is text for all that is stored as text, since a
// cast to varchar(n) cuts a value short, and the login may lack the use of the schema that a type is in.
func (types catalogTypes) maskType(a attribute) string {
	id := types.base(a.TypeID)
	element := types[id].Element
	if element != 0 {
		id = types.base(element)
	}
	_, hasForm := families[id]
	switch {
	case builtins[id].kind != source.Text && builtins[id] != builtin{} || hasForm:
		return types.baseName(a)
	case element != 0:
		return "text[]"
	default:
		return "text"
	}
}

// labels changes when a value of the type would be written differently.
func (types catalogTypes) labels(id int64) string {
	all := types[id].Labels
	for _, part := range types[id].Parts {
		all += types.labels(part)
	}
	return all
}

// localClock is the earliest that now() can be in the database's zone from here on, allowing for clocks that go back
// within the hour. A column with no zone may be stamped by that or in UTC: wallClock is the earlier of the two.
const (
	localClock = `least(now() AT TIME ZONE current_setting('tideline.zone'),
	(now() + interval '1 hour') AT TIME ZONE current_setting('tideline.zone') - interval '1 hour')`
	wallClock  = "least(now() AT TIME ZONE 'UTC', " + localClock + ")"
	laterClock = "greatest(now() AT TIME ZONE 'UTC', " + localClock + ")"
)

func (types catalogTypes) format(id int64) source.Format {
	var format source.Format
	if array := types[id]; array.Element != 0 {
		format.Delimiter = (array.Delimiter + ",")[0]
		id = types.base(array.Element)
	}
	format.Kind = builtins[id].kind
	if id == moneyOID {
		format.Kind = source.Money
		format.Scale = types[id].Scale
	}
	if format.Kind == source.ZonedTime || format.Kind == source.Time && id != pgtype.DateOID {
		format.Form = source.Microseconds
	}
	return format
}

func (types catalogTypes) column(a attribute) source.Column {
	expr := "t." + quoteName(a.Name)
	id := types.base(a.TypeID)
	c := source.Column{
		Name:     a.Name,
		Type:     a.Type,
		BaseType: types.baseName(a),
		MaskType: types.maskType(a),
		Revision: a.Definition + types.labels(a.TypeID),
		Affinity: "TEXT",
		Expr:     expr,
		Format:   types.format(id),
		Family:   families[id],
		Instants: types.hasInstants(id),
	}
	c.Order = types.order(expr, id, c.Format)
	if types[id].HiddenOperators {
		c.Sort = inTypeOf(expr, "NULL")
		c.OperatorSchema = types[id].OperatorSchema
	}
	if known, ok := builtins[id]; ok {
		c.Affinity = known.affinity
		c.Declared = declaredType(types.baseName(a))
	}
	if a.CaseBlind {
		c.Case = source.CaseIgnored
	}
	c.Case = max(c.Case, types[id].Case)
	if c.Format.Kind == source.Money {
		c.Revision += " scale " + strconv.Itoa(c.Format.Scale)
	}
	switch id {
	case moneyOID:
		// Like numeric, it has more digits than an affinity would keep.
		c.Affinity = ""
		c.Narrow = "NUMERIC"
		c.Declared = "DECIMAL"
		c.Expr += "::numeric"
		c.LongDecimal = true
		if c.Format.Scale == 0 {
			c.Family = source.WholeNumbers
		}
	case pgtype.TimestamptzOID:
		c.Past = expr + " <= now()"
	case pgtype.TimestampOID, pgtype.DateOID:
		c.Past = fmt.Sprintf("%s <= (SELECT %s)", expr, wallClock)
		c.Ahead = fmt.Sprintf("%[1]s > (SELECT %[2]s) AND %[1]s <= (SELECT %[3]s)", expr, wallClock, laterClock)
	case pgtype.TextOID, pgtype.VarcharOID, pgtype.BPCharOID:
		c.Past = fmt.Sprintf(`(%[1]s COLLATE "C" NOT LIKE '____-__-__%%' OR translate(left(%[1]s, 19), 'T', ' ') COLLATE "C" <= (SELECT %s::text))`, expr, wallClock)
		if strings.HasPrefix(c.BaseType, "character(") {
			c.Format.Form = source.PaddedText
		}
	case pgtype.Float4OID, pgtype.Float8OID:
		c.Past = expr + " < 'Infinity'"
	case pgtype.NumericOID:
		c.Past = expr + "::text NOT IN ('NaN', 'Infinity')"
		c.Narrow = "NUMERIC"
		var precision, scale int
		_, unbounded := fmt.Sscanf(c.BaseType, "numeric(%d,%d)", &precision, &scale)
		c.LongDecimal = unbounded != nil || precision > 15
		// Up to 15 digits always fit a number, so affinity cannot harm them.
		if !c.LongDecimal {
			c.Affinity = "NUMERIC"
		}
		if unbounded == nil && scale <= 0 {
			c.Family = source.WholeNumbers
		}
	case pgtype.UUIDOID:
		c.Erratic = source.RandomUUID
	case pgtype.BoolOID, pgtype.TimeOID:
		c.Erratic = "a " + a.Type + " cannot keep growing"
	}
	if a.CachedSequence {
		c.Erratic = "its sequence has CACHE above 1, so sessions hand out values out of order"
	}
	return c
}
