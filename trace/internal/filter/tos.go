package filter

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// This file reads comparisons on the byte that holds DSCP and ECN, such as "ip[1] & 0xfc == 0xb8". No other byte is kept.

// hasTOS has the outcome for each value of that byte.
type hasTOS [256]bool

func (c hasTOS) Holds(h Headers) bool { return c[h.Numbers[TOS]] }

// A value is worked out from the TOS byte, and the four bits of IPv6's flow label that follow it.
type value func(tos, label uint32) uint32

var headerBytes = map[string]struct {
	etherType int32
	value     value
}{
	"ip[1]":    {wire.IPv4, func(tos, _ uint32) uint32 { return tos }},
	"ip[1:1]":  {wire.IPv4, func(tos, _ uint32) uint32 { return tos }},
	"ip6[0:2]": {wire.IPv6, func(tos, label uint32) uint32 { return 6<<12 | tos<<4 | label }},
}

// operators go from the loosest to the tightest.
var operators = []map[string]func(a, b uint32) uint32{
	{"|": func(a, b uint32) uint32 { return a | b }},
	{"&": func(a, b uint32) uint32 { return a & b }},
	{">>": func(a, b uint32) uint32 { return a >> b }, "<<": func(a, b uint32) uint32 { return a << b }},
}

var relations = map[string]func(a, b uint32) bool{
	"=": func(a, b uint32) bool { return a == b }, "==": func(a, b uint32) bool { return a == b },
	"!=": func(a, b uint32) bool { return a != b },
	"<":  func(a, b uint32) bool { return a < b }, "<=": func(a, b uint32) bool { return a <= b },
	">": func(a, b uint32) bool { return a > b }, ">=": func(a, b uint32) bool { return a >= b },
}

// atComparison tells the brackets of arithmetic, as in "(ip[1] & 3) == 3", from those around a condition.
func (p *parser) atComparison() bool {
	first := slices.IndexFunc(p.words, func(word string) bool { return word != "(" })
	if first < 0 || !strings.HasSuffix(p.words[first], "]") {
		return false
	}
	open := 0
	for _, word := range p.words {
		switch {
		case word == "(":
			open++
		case word == ")":
			open--
		case relations[word] != nil:
			return open == 0
		}
	}
	return true
}

func (p *parser) comparison() (Condition, error) {
	left, err := p.arithmetic(0)
	if err != nil {
		return nil, err
	}
	holds := relations[p.peek()]
	if holds == nil {
		return nil, p.expected(`a comparison such as "== 0xb8"`)
	}
	p.words = p.words[1:]
	right, err := p.arithmetic(0)
	if err != nil {
		return nil, err
	}
	var c hasTOS
	for tos := range uint32(len(c)) {
		c[tos] = holds(left(tos, 0), right(tos, 0))
		for label := range uint32(16) {
			if holds(left(tos, label), right(tos, label)) != c[tos] {
				return nil, errors.New("IPv6's flow label is not kept; mask it out, as in ip6[0:2] & 0xfc0")
			}
		}
	}
	p.latest, p.readsTOS = qualifiers{}, true
	return both{equals(EtherType, p.etherType), c}, nil
}

func (p *parser) arithmetic(level int) (value, error) {
	if level == len(operators) {
		return p.operand()
	}
	whole, err := p.arithmetic(level + 1)
	for err == nil && operators[level][p.peek()] != nil {
		left, apply := whole, operators[level][p.take(p.peek())]
		var right value
		right, err = p.arithmetic(level + 1)
		whole = func(tos, label uint32) uint32 { return apply(left(tos, label), right(tos, label)) }
	}
	return whole, err
}

func (p *parser) operand() (value, error) {
	if p.take("(") != "" {
		inner, err := p.arithmetic(0)
		if err == nil && p.take(")") == "" {
			err = p.expected(`")"`)
		}
		return inner, err
	}
	if bytes, known := headerBytes[strings.ReplaceAll(p.peek(), " ", "")]; known {
		p.words, p.etherType = p.words[1:], bytes.etherType
		return bytes.value, nil
	}
	number, err := strconv.ParseUint(p.peek(), 0, 32)
	if err != nil {
		return nil, p.expected("a number, ip[1] or ip6[0:2], the only bytes that are kept")
	}
	p.words = p.words[1:]
	return func(_, _ uint32) uint32 { return uint32(number) }, nil
}
