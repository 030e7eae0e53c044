package filter

import (
	"net"
	"strconv"
	"strings"
)

// Protocols has the numbers of IP protocols by name.
var Protocols = map[string]uint8{
	"icmp": 1, "igmp": 2, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "ah": 51,
	"icmp6": 58, "icmpv6": 58, "ospf": 89, "pim": 103, "vrrp": 112, "sctp": 132,
}

// services is fixed, so that a filter means the same on every machine. As in tcpdump, a name that has one protocol matches no other.
var services = map[string]string{
	"ftp-data": "20/tcp", "ftp": "21/tcp", "ssh": "22/tcp", "telnet": "23/tcp",
	"smtp": "25/tcp", "domain": "53", "bootps": "67/udp", "bootpc": "68/udp",
	"tftp": "69/udp", "http": "80/tcp", "www": "80/tcp", "kerberos": "88",
	"pop3": "110/tcp", "ntp": "123/udp", "imap": "143/tcp", "snmp": "161",
	"bgp": "179/tcp", "ldap": "389", "https": "443", "microsoft-ds": "445/tcp", "isakmp": "500/udp", "syslog": "514/udp", "rtsp": "554",
	"submission": "587/tcp", "rsync": "873/tcp", "imaps": "993/tcp",
	"pop3s": "995/tcp", "openvpn": "1194", "l2tp": "1701/udp", "radius": "1812",
	"nfs": "2049", "iscsi-target": "3260/tcp", "mysql": "3306/tcp", "ms-wbt-server": "3389/tcp", "ipsec-nat-t": "4500/udp", "sip": "5060",
	"mdns": "5353/udp", "postgresql": "5432/tcp", "http-alt": "8080/tcp",
}

// portsValue returns nil for a word that is none. A lone number may be octal or hexadecimal, as in C.
func portsValue(word string, q qualifiers) Condition {
	protocol := ""
	if service, known := services[word]; known {
		word, protocol, _ = strings.Cut(service, "/")
	}
	first, last, base := word, word, 0
	if from, to, found := strings.Cut(word, "-"); found && q.kind == "portrange" {
		first, last, base = from, to, 10
	}
	a, errA := strconv.ParseUint(first, base, 16)
	b, errB := strconv.ParseUint(last, base, 16)
	if errA != nil || errB != nil {
		return nil
	}
	c := q.at(func(end int) Condition { return inRange{SrcPort + end, int32(min(a, b)), int32(max(a, b))} })
	if protocol != "" && q.layer == "" {
		return both{layerNamed(protocol), c}
	}
	return c
}

// MAC reads an Ethernet address. Its bytes need no leading zero.
func MAC(text string) (mac [6]byte, ok bool) {
	if parts := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(":-.", r) }); len(parts) == len(mac) {
		for i, part := range parts {
			parts[i] = strings.Repeat("0", max(2-len(part), 0)) + part
		}
		text = strings.Join(parts, ":")
	}
	bytes, err := net.ParseMAC(text)
	return mac, copy(mac[:], bytes) == len(mac) && len(bytes) == len(mac) && err == nil
}
