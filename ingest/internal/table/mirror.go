package table

import (
	"errors"
	"slices"
	"strings"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/wire"
)

// This file finds the export of a mirror. Its rows have lost the headers by which a capture is unwrapped,
// split by direction and freed of copies. A sure sign refuses the text, and a likely one warns.

const giveTheCapture = "give the capture itself, which is unwrapped as it is read"

var takeOuter = diag.ForSetting("tunnel", "take the outer packets")

var (
	mirrorWord = lazyRegexp(`(?i)[\s,;:"](?:erspan|tzsp)\b`)
	tunnelWord = lazyRegexp(`(?i)[\s,;:"](?:vxlan|geneve|gre)\b`)
)

// checkMirror goes by what Wireshark has seen inside the first packets.
func (r *Reader) checkMirror(rows []string) error {
	// IPv6, TCP with timestamps and two tags take 94 bytes. TZSP around IPv4 and TCP takes 101.
	const longestPlainHeaders = 100
	var mirrored, tunnelled, reversed, segments, wrappedSegments int
	paths := map[[4]string]bool{}
	for _, row := range rows {
		r.row = r.separator.split(r.row[:0], row)
		outerSrc, src, _ := strings.Cut(r.value(srcRole), ",")
		outerDst, dst, _ := strings.Cut(r.value(dstRole), ",")
		paths[[4]string{outerSrc, outerDst, src, dst}] = true
		if src != dst && paths[[4]string{outerSrc, outerDst, dst, src}] {
			reversed++
		}
		if mirrorWord().MatchString(row) {
			mirrored++
		}
		if src != "" || r.lengthKind == ipLength && r.listsLengths && isLengthList(r.value(lengthRole)) || tunnelWord().MatchString(row) {
			tunnelled++
		}
		length, ok := parseLength(r.value(lengthRole))
		if payload := payloadInInfo().FindStringSubmatch(row); payload != nil && ok {
			segments++
			if int64(length)-atoi(payload[1]) > longestPlainHeaders {
				wrappedSegments++
			}
		}
	}
	mostly := func(part, all int) bool { return all >= enoughRows && 4*part >= 3*all }
	switch {
	case mostly(mirrored, len(rows)) || mostly(tunnelled, len(rows)) && reversed > len(rows)/20:
		return diag.Errorf("its rows are a mirror's packets, whose lengths include the tunnel to the collector; %s, or %s",
			giveTheCapture, takeOuter)
	case mostly(tunnelled, len(rows)) || mostly(wrappedSegments, segments):
		r.inTunnel = true
	}
	return nil
}

var errSliced = errors.New("its packets hold more than their lengths say, so a mirror has cut them short; " +
	"give the capture itself, whose IP headers have the whole lengths")

// hasWrappedSizes says whether the longest or the shortest frames pile up at a well-known size plus a mirror's headers.
func (r *Reader) hasWrappedSizes() bool {
	const erspan1, tzsp, erspan2OrVXLAN, erspan3 = 38, 47, 50, 54
	fullOrSliced, bareACKs := []int64{1514, 1518, 128, 256}, []int64{60, 66}
	l := &r.lengths
	least, most := l.least, l.most
	if r.lengthKind == ipLength {
		least, most = least+wire.EthernetHeaderBytes, most+wire.EthernetHeaderBytes
	}
	return slices.ContainsFunc([]int64{erspan1, tzsp, erspan2OrVXLAN, erspan3}, func(wrapping int64) bool {
		return least >= wrapping+wire.EthernetHeaderBytes+28 && (l.atMost > l.rows/10 && slices.Contains(fullOrSliced, most-wrapping) ||
			l.atLeast > l.rows/10 && least < most && wrapping > erspan1 && slices.Contains(bareACKs, least-wrapping))
	})
}

// doubtMirror warns of the likely signs, once all rows are read.
func (r *Reader) doubtMirror() {
	const enoughRuns = 50
	l := &r.lengths
	switch {
	case r.OwnTunnels || l.rows < enoughRows:
	case r.inTunnel || r.hasWrappedSizes():
		r.Warn(diag.MirrorExport, giveTheCapture+"; if the link itself carries the tunnel, give --tunnel outer",
			"its lengths include a tunnel's headers; if that is a mirror's, they are not the link's lengths, and both directions may be mixed")
	case l.runs >= enoughRuns && l.oddRuns <= l.runs/20:
		r.Warn(diag.MirrorExport, "give the capture itself, whose copies are left out; if all rows do cross the link, give --tunnel outer",
			"its rows come in equal pairs, as when a mirror copies each packet on its way in and on its way out")
	}
}
