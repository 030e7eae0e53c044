package model

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/linalg"
)

// remarks are the keys that cannot change what a model means, as are those that start with _ or #.
var remarks = strings.Fields("name title label description comment comments note notes source origin reference citation paper doi url author authors date license fit quality $schema")

// warnOfOthers warns of each key that is neither known nor a remark, since its writer may count on it.
func (d *decoder) warnOfOthers(name string, fields object, known ...string) {
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if !slices.Contains(known, key) && !slices.Contains(remarks, plain(key)) && strings.IndexAny(key, "_#") != 0 {
			d.warnings = append(d.warnings, diag.UnknownKey.Warn(`if it is a remark, start its name with _; the unit of time goes at the top, as "time_unit"`,
				"%s has the key %.40q, which plays no part in the model", name, key))
		}
	}
}

// plain returns a key without its case and its separators.
func plain(key string) string {
	return strings.NewReplacer("_", "", "-", "", " ", "").Replace(strings.ToLower(key))
}

// keyLike returns the first key that is spelt like the one meant, or "".
func keyLike(fields object, meant string) string {
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if strings.TrimSuffix(plain(key), "s") == strings.TrimSuffix(plain(meant), "s") && !strings.HasPrefix(key, "_") {
			return key
		}
	}
	return ""
}

// take removes a key, and returns its value or nil.
func take(fields object, key string) json.RawMessage {
	defer delete(fields, key)
	return fields[key]
}

// takeLike is take for a key that people spell in several ways.
func (d *decoder) takeLike(fields object, meant string) json.RawMessage {
	key := keyLike(fields, meant)
	if key == "" {
		return nil
	}
	value := take(fields, key)
	if other := keyLike(fields, meant); other != "" {
		d.fail("the file has both %q and %q; keep one", key, other)
	}
	return value
}

var unitsInSecond = map[string]float64{
	"s": 1, "sec": 1, "second": 1, "ms": 1e3, "msec": 1e3, "millisecond": 1e3,
	"us": 1e6, "µs": 1e6, "μs": 1e6, "usec": 1e6, "microsecond": 1e6, "ns": 1e9, "nsec": 1e9, "nanosecond": 1e9,
}

// toSeconds turns rates for each unit of time into rates a second, in place.
func (d *decoder) toSeconds(a Arrivals, timeUnit json.RawMessage) {
	if timeUnit == nil {
		return
	}
	var name string
	err := json.Unmarshal(timeUnit, &name)
	factor := cmp.Or(unitsInSecond[plain(name)], unitsInSecond[strings.TrimSuffix(plain(name), "s")])
	if err != nil || factor == 0 {
		d.fail(`time_unit is %.20s; give "s", "ms", "us" or "ns"`, timeUnit)
	}
	rows := slices.Clone(a.D0)
	for _, e := range a.Events {
		rows = append(rows, e.D...)
	}
	for _, row := range rows {
		linalg.Scale(row, factor)
	}
}
