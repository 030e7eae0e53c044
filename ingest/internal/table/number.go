package table

import (
	"math"
	"math/bits"
	"regexp"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// parseFixed reads a decimal number exactly and returns it times 10^scale,
// rounded. A float64 would lose the nanoseconds of a time since 1970.
func parseFixed(text string, mark byte, scale int) (value int64, ok bool) {
	negative := strings.HasPrefix(text, "-")
	if negative || strings.HasPrefix(text, "+") {
		text = text[1:]
	}
	var mantissa uint64
	digits, inFraction := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c >= '0' && c <= '9':
			digits++
			if mantissa < 1e18 {
				mantissa = 10*mantissa + uint64(c-'0')
			} else {
				scale++ // a digit beyond the 19 that fit
			}
			if inFraction {
				scale--
			}
		case c == mark && !inFraction:
			inFraction = true
		case c == 'e' || c == 'E':
			exponent, err := strconv.ParseInt(text[i+1:], 10, 16)
			if err != nil {
				return 0, false
			}
			scale, i = scale+int(exponent), len(text)
		default:
			return 0, false
		}
	}
	if value, ok = timesPowerOfTen(mantissa, scale); negative {
		value = -value
	}
	return value, ok && digits > 0
}

func timesPowerOfTen(n uint64, exponent int) (int64, bool) {
	switch {
	case n == 0 || exponent < -19:
		return 0, true
	case exponent > 18:
		return 0, false
	case exponent < 0:
		divisor := uint64(math.Pow10(-exponent))
		return int64((n + divisor/2) / divisor), true
	}
	high, low := bits.Mul64(n, uint64(math.Pow10(exponent)))
	return int64(low), high == 0 && low <= math.MaxInt64
}

var grouped = regexp.MustCompile(`^-?[1-9]\d{0,2}((?:[., '’_\x{a0}\x{202f}]\d{3})+)([.,]\d+)?$`)

// parseGrouped is parseFixed for a number that may have its thousands apart.
func parseGrouped(text string, mark byte, scale int) (int64, bool) {
	if value, ok := parseFixed(text, mark, scale); ok || !grouped.MatchString(text) {
		return value, ok
	}
	// 1,234 alone is too like a decimal written with the other mark.
	if !strings.ContainsRune(text, rune(mark)) && strings.Count(text, ".")+strings.Count(text, ",") == 1 {
		return 0, false
	}
	return parseFixed(strings.Map(func(r rune) rune {
		if r == '-' || r == rune(mark) || r >= '0' && r <= '9' {
			return r
		}
		return -1
	}, text), mark, scale)
}

// decimalMark returns the mark that a number seems to use, or 0 if it shows none.
func decimalMark(text string) byte {
	i := strings.LastIndexAny(text, ".,")
	if i < 0 || strings.IndexByte(text, text[i]) < i {
		return 0
	}
	return text[i]
}

// No packet is shorter than this, so 9.000 is a jumbo frame while 60.000 is 60.
const shortest = 20

// parseLength reads a whole number of bytes. As it must be whole, 1.514 and 1,514 can only be 1514.
func parseLength(text string) (uint32, bool) {
	const scale, one = 6, 1_000_000
	value, ok := parseFixed(text, max(decimalMark(text), ','), scale)
	if (!ok || value%one != 0 || value < shortest*one) && grouped.MatchString(text) {
		for _, mark := range []byte{'.', ','} {
			if thousands, isNumber := parseGrouped(text, mark, scale); isNumber && thousands%one == 0 && thousands >= 1000*one {
				value, ok = thousands, true
			}
		}
		if separator := len(text) - 4; text[separator] == '.' || text[separator] == ',' {
			if whole, isNumber := parseFixed(text[:separator]+text[separator+1:], 0, scale); isNumber {
				value, ok = whole, true
			}
		}
	}
	return uint32(value / one), ok && value%one == 0 && value >= one && value <= wire.MaxPacketBytes*one
}

// isLengthList knows "1500,1450", with which tshark gives a packet's length and then that of one within it.
func isLengthList(text string) bool {
	first, rest, found := strings.Cut(text, ",")
	second, _, _ := strings.Cut(rest, ",")
	outer, _ := strconv.Atoi(first)
	inner, _ := strconv.Atoi(second)
	return found && outer >= shortest && inner >= shortest && second[0] != '0'
}
