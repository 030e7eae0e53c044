package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
)

// dscpName returns a class's name in IANA's registry, or nothing.
func dscpName(dscp int) string {
	class, drop := dscp/8, dscp%8/2
	switch {
	case dscp%8 == 0:
		return fmt.Sprintf("CS%d", class)
	case dscp%2 == 0 && class >= 1 && class <= 4:
		return fmt.Sprintf("AF%d%d", class, drop)
	}
	return map[int]string{1: "LE", 44: "VA", 46: "EF"}[dscp]
}

const dscps = 64

// ParseDSCP reads a class by its number, or by a name such as ef, af41, cs6 or default.
func ParseDSCP(text string) (int, error) {
	if slices.Contains([]string{"default", "be", "df"}, strings.ToLower(text)) {
		return 0, nil
	}
	if number, err := strconv.ParseUint(text, 10, 6); err == nil {
		return int(number), nil
	}
	for dscp := range dscps {
		if text != "" && strings.EqualFold(text, dscpName(dscp)) {
			return dscp, nil
		}
	}
	return 0, fmt.Errorf("%q is not a DSCP; give a number from 0 to 63, or a name such as ef, af41 or cs6", text)
}

func (t *Trace) classParts() (parts []part) {
	var loads [dscps]load
	for row, tos := range t.tos {
		loads[tos.DSCP()].packets++
		loads[tos.DSCP()].bytes += int64(t.lengths[row])
	}
	if t.tos == nil && t.keyed() {
		loads[0] = load{t.Len(), t.Bytes()}
	}
	for dscp, l := range loads {
		name := diag.Textf("DSCP %d", dscp)
		if dscp != 0 && dscpName(dscp) != "" {
			name = diag.Textf("%s (%s)", name, dscpName(dscp))
		}
		if l.packets > 0 {
			parts = append(parts, part{kind: "dscp", name: name, flag: diag.Textf("--dscp %d", dscp), load: l})
		}
	}
	slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(b.bytes, a.bytes) })
	return parts
}
