package filter

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// Parse reads an expression of pcap-filter(7). The root is nil for an empty one.
// Unless it readsTOS, it holds for all of a flow's packets or none.
func Parse(text string) (root Condition, readsTOS bool, err error) {
	const mostWords = 10_000
	p := parser{words: filterWord().FindAllString(strings.ToLower(text), mostWords+1)}
	switch {
	case len(p.words) == 0:
		return nil, false, nil
	case len(p.words) > mostWords:
		return nil, false, fmt.Errorf("a filter has at most %d words", mostWords)
	}
	root, err = p.expression()
	if err == nil && len(p.words) > 0 {
		err = p.expected(`"and" or "or"`)
	}
	if err != nil {
		return nil, false, fmt.Errorf("%w; a filter reads like: tcp and not (net 10.0.0.0/8 or dst port 22)", err)
	}
	return root, p.readsTOS, nil
}

var filterWord = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`&&|\|\||[=!<>]=|>>|<<|\w+ *\[[^\]]*\]|[^\s()!&|=<>]+|\S`)
})

type parser struct {
	words []string
	// latest stands before a value that has no qualifiers of its own, as in "port 80 or 443".
	latest qualifiers
	// tags counts the words "vlan" that must hold for the next word to matter. Each moves on to the next tag.
	tags int
	// etherType is that of the latest header whose bytes were read.
	etherType int32
	readsTOS  bool
}

// qualifiers are the words before a value, as in "tcp dst port".
type qualifiers struct{ layer, ends, kind string }

// take returns the next word and passes it, if it is one of these.
func (p *parser) take(wanted ...string) string {
	if len(p.words) == 0 || !slices.Contains(wanted, p.words[0]) {
		return ""
	}
	word := p.words[0]
	p.words = p.words[1:]
	return word
}

func (p *parser) peek() string {
	if len(p.words) == 0 {
		return ""
	}
	return p.words[0]
}

func (p *parser) expected(what string) error {
	if len(p.words) == 0 {
		return errors.New("the filter ends where " + what + " should follow")
	}
	return diag.Errorf("the filter has %s in place of %s",
		diag.Name{Kind: diag.Private, Text: usertext.Excerpt(p.words[0]), Key: `"..."`}, what)
}

// expression goes from left to right: as in tcpdump, "and" binds no tighter than "or".
func (p *parser) expression() (Condition, error) {
	tags := p.tags
	whole, err := p.term()
	for err == nil {
		var next Condition
		switch p.take("and", "&&", "or", "||") {
		case "and", "&&":
			next, err = p.term()
			whole = both{whole, next}
		case "or", "||":
			p.tags = tags
			next, err = p.term()
			whole = either{whole, next}
		default:
			return whole, nil
		}
	}
	return nil, err
}

func (p *parser) term() (Condition, error) {
	if p.atComparison() {
		return p.comparison()
	}
	switch p.take("not", "!", "(", "inbound", "outbound", "vlan") {
	case "not", "!":
		tags := p.tags
		c, err := p.term()
		p.tags = tags
		return negated{c}, err
	case "(":
		before := p.latest
		c, err := p.expression()
		if err == nil && p.take(")") == "" {
			err = p.expected(`")"`)
		}
		p.latest = before
		return c, err
	case "inbound":
		return equals(Direction, inbound), nil
	case "outbound":
		return equals(Direction, outbound), nil
	case "vlan":
		p.latest = qualifiers{}
		tag := VLAN + p.tags
		if p.tags++; tag > InnerVLAN {
			return nil, errors.New("only two VLAN tags are kept")
		}
		vlan, err := strconv.ParseUint(p.peek(), 0, 12)
		if err != nil {
			return negated{equals(tag, Absent)}, nil //nolint:nilerr // the number is optional
		}
		p.words = p.words[1:]
		return equals(tag, int32(vlan)), nil
	}
	return p.primitive()
}

// layerNamed returns nil for a word that names no protocol.
func layerNamed(word string) Condition {
	switch word {
	case "ip":
		return equals(EtherType, wire.IPv4)
	case "ip6":
		return equals(EtherType, wire.IPv6)
	case "arp":
		return equals(EtherType, wire.ARP)
	case "icmp", "igmp":
		return both{layerNamed("ip"), equals(Protocol, int32(Protocols[word]))}
	}
	if number, known := Protocols[word]; known {
		return equals(Protocol, int32(number))
	}
	return nil
}

func (p *parser) primitive() (Condition, error) {
	var q qualifiers
	if word := p.peek(); word == "ether" || layerNamed(word) != nil {
		q.layer = p.take(word)
	}
	q.ends = p.ends()
	q.kind = p.take("host", "net", "port", "portrange", "proto", "broadcast", "multicast")
	switch {
	case q.kind == "broadcast" || q.kind == "multicast":
		p.latest = qualifiers{}
		return groupAddress(q)
	case q == qualifiers{} && p.latest == q:
		return nil, p.expected("a word such as host, net, port, tcp or vlan")
	case q == qualifiers{}:
		q = p.latest
	case q.ends == "" && q.kind == "" && q.layer != "ether":
		p.latest = qualifiers{}
		return layerNamed(q.layer), nil
	}
	p.latest = q
	if word := p.peek(); word == "(" || word == "not" || word == "!" { // as in "port (80 or 443)"
		return p.term()
	}
	c, err := p.value(q)
	if layer := layerNamed(q.layer); layer != nil {
		c = both{layer, c}
	}
	return c, err
}

// ends reads "src" or "dst". It returns "and" or "or" for the two together.
func (p *parser) ends() string {
	first := p.take("src", "dst")
	if first == "" || len(p.words) < 2 || p.words[1] != "src" && p.words[1] != "dst" {
		return first
	}
	joint := p.take("and", "or")
	if joint != "" {
		p.take("src", "dst")
	}
	return cmp.Or(joint, first)
}

func (q qualifiers) at(test func(end int) Condition) Condition {
	switch q.ends {
	case "src":
		return test(srcEnd)
	case "dst":
		return test(dstEnd)
	case "and":
		return both{test(srcEnd), test(dstEnd)}
	}
	return either{test(srcEnd), test(dstEnd)}
}

func groupAddress(q qualifiers) (Condition, error) {
	switch onLink := q.layer == "" || q.layer == "ether"; {
	case onLink && q.kind == "broadcast":
		return hasMAC{dstEnd, [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}}, nil
	case onLink:
		return toGroupMAC{}, nil
	case q.layer == "ip" && q.kind == "multicast":
		return inNetwork{dstEnd, netip.MustParsePrefix("224.0.0.0/3")}, nil
	case q.layer == "ip6" && q.kind == "multicast":
		return inNetwork{dstEnd, netip.MustParsePrefix("ff00::/8")}, nil
	}
	return nil, fmt.Errorf("the filter has %s %s, which is not read here", q.layer, q.kind)
}

// value reads what follows the qualifiers.
func (p *parser) value(q qualifiers) (Condition, error) {
	var c Condition
	what, words := "", 1
	switch word := strings.TrimPrefix(p.peek(), `\`); {
	case q.kind == "proto":
		c, what = protocolValue(q.layer, word), "a protocol"
	case q.layer == "arp":
		return nil, errors.New("the addresses within ARP are not read")
	case q.layer == "ether":
		what = "a MAC address"
		if mac, ok := MAC(word); ok {
			c = q.at(func(end int) Condition { return hasMAC{end, mac} })
		}
	case q.kind == "port" || q.kind == "portrange":
		c, what = portsValue(word, q), "a port"
	default:
		mask := ""
		if len(p.words) > 2 && p.words[1] == "mask" {
			mask, words = p.words[2], 3
		}
		what = "an address or a network (names are not looked up)"
		if network, ok := networkValue(word, mask); ok {
			c = q.at(func(end int) Condition { return inNetwork{end, network} })
		}
	}
	if c == nil {
		return nil, p.expected(what)
	}
	p.words = p.words[words:]
	return c, nil
}

func protocolValue(layer, word string) Condition {
	number, err := strconv.ParseUint(word, 0, 16)
	switch named := layerNamed(word); {
	case named != nil:
		return named
	case err != nil || layer != "ether" && number > 0xff:
		return nil
	case layer == "ether":
		return equals(EtherType, int32(number))
	}
	return equals(Protocol, int32(number))
}

// networkValue also reads "10.1" for 10.1.0.0/16, and a mask in dots.
func networkValue(word, mask string) (netip.Prefix, bool) {
	address, length, hasLength := strings.Cut(word, "/")
	if given := strings.Count(address, ".") + 1; given < 4 && !strings.Contains(address, ":") {
		address += strings.Repeat(".0", 4-given)
		if !hasLength {
			length, hasLength = strconv.Itoa(8*given), true
		}
	}
	if mask != "" {
		dots, err := netip.ParseAddr(mask)
		if err != nil || !dots.Is4() {
			return netip.Prefix{}, false
		}
		b := dots.As4()
		ones := uint32(b[0])<<24 | uint32(b[1])<<16 | uint32(b[2])<<8 | uint32(b[3])
		if bits.OnesCount32(ones) != bits.LeadingZeros32(^ones) {
			return netip.Prefix{}, false
		}
		length, hasLength = strconv.Itoa(bits.OnesCount32(ones)), true
	}
	if hasLength {
		address += "/" + length
	}
	return Network(address)
}

// Network reads a prefix, or an address as the prefix that holds it alone.
func Network(text string) (netip.Prefix, bool) {
	prefix, err := netip.ParsePrefix(text)
	if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
		prefix, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	return prefix.Masked(), err == nil
}
