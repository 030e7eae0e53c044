package device

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/bufferfit/bufferfit/internal/qdisc"
	"github.com/bufferfit/bufferfit/internal/wire"
	"github.com/bufferfit/bufferfit/port"
)

// linuxCAKE needs no shaper above it.
func (b Buffer) linuxCAKE(cake port.CAKE, size port.Size) Settings {
	s := Settings{ID: "linux", Name: "Linux"}
	line := fmt.Sprintf("tc qdisc replace dev %s root handle bf5: cake bandwidth %.0fbit diffserv3 %s",
		b.linuxDevice(), max(b.RateBPS, 8), b.cakeFraming(&s))
	if size.N > 0 && size != port.KindCAKE.DefaultSize(b.RateBPS) {
		memory := size.In(port.Bytes) + size.In(port.Packets)*qdisc.KernelBytes(qdisc.FullFrameBytes)
		line += fmt.Sprint(" memlimit ", s.atMost(memory, math.MaxUint32, "bytes"))
	}
	if cake.NoECN {
		s.Caution = "CAKE always marks the packets of senders that use ECN; it cannot be told to drop them."
	}
	s.Key = []string{line}
	return b.replacingRoot(s, "CAKE in its place")
}

func (b Buffer) cakeFraming(s *Settings) string {
	const mostBytes = 256
	framing := b.Framing
	framing.OverheadBytes = int(s.atMost(int64(framing.OverheadBytes), mostBytes-wire.EthernetHeaderBytes, "bytes of overhead"))
	return framing.CAKE()
}

// openWrt sets up SQM on the WAN port, in both directions.
func (b Buffer) openWrt(name, script string) Settings {
	const section = "sqm.bufferfit"
	s := Settings{
		ID: "openwrt", Name: "OpenWrt",
		Warning: "SQM replaces the WAN port's qdiscs; disable any other section of /etc/config/sqm for that port.",
		Note:    "This takes the package sqm-scripts. The port is the WAN's, for both directions. ",
	}
	if b.Device == "" {
		s.Note += "Set DEV to it. "
	}
	own, other := "upload", "download"
	if b.Download {
		own, other = other, own
	}
	otherRate := fmt.Sprintf("%.0f", max(b.ReverseRateBPS/1000, 1))
	if b.ReverseRateBPS == 0 {
		otherRate = fmt.Sprintf(`"${%s_KBIT:?}"`, strings.ToUpper(other))
		s.Note += fmt.Sprintf("Set %s_KBIT to 95%% of the other direction's rate, in kb/s, or give --reverse-rate. ", strings.ToUpper(other))
	}
	rateBPS, link := b.RateBPS, "ethernet"
	switch b.Framing.Cells {
	case "ptm":
		rateBPS *= ptmShare
	case "atm":
		link = "atm"
	}
	overhead := b.Framing.OverheadBytes
	if name == "cake" { // CAKE counts from the IP packet, and tc-stab from the frame
		overhead += wire.EthernetHeaderBytes
	}
	options := []string{
		"enabled=1", "interface=" + cmp.Or(b.Device, `"$DEV"`), fmt.Sprintf("%s=%.0f", own, max(rateBPS/1000, 1)), other + "=" + otherRate,
		"qdisc=" + name, "script=" + script, "linklayer=" + link, fmt.Sprint("overhead=", overhead), fmt.Sprint("tcMPU=", b.Framing.MinimumBytes),
		"squash_dscp=0", "squash_ingress=0",
	}
	s.Key = []string{fmt.Sprintf(`for o in %s; do uci set %[2]s=queue; uci set %[2]s."$o"; done && uci commit sqm && /etc/init.d/sqm restart`,
		strings.Join(options, " "), section)}
	s.Lines, s.Note = s.Key, strings.TrimSpace(s.Note)
	return s
}
