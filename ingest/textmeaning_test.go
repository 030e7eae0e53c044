package ingest

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/trace"
)

// table has 300 rows of packets that come in bursts. A row is made from its number, its time and its gap.
func tableOf(header string, row func(i int, timeS, gapS float64) string) []byte {
	text, timeS := header, 0.0
	for i := range 300 {
		gapS := 12e-6
		if i%25 == 0 {
			gapS = 0.01 * float64(1+i%7)
		}
		timeS += gapS
		text += row(i+1, timeS, gapS) + "\n"
	}
	return []byte(text)
}

// timed is a row with a time and then the format, which may use the row's number.
func timed(format string) func(int, float64, float64) string {
	return func(i int, timeS, _ float64) string {
		return fmt.Sprintf("%.6f", timeS) + strings.ReplaceAll(format, "#", fmt.Sprint(i%9))
	}
}

func TestTextThatIsNotWhatItSeemsIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		text  []byte
		words string
	}{
		"captured lengths":  {tableOf("time,frame.cap_len\n", timed(",200")), "frame.len"},
		"payloads":          {tableOf("frame.time_epoch\ttcp.len\n", timed("\t1448")), "payloads"},
		"payloads by value": {tableOf("time,len\n", timed(",#00")), "payloads"},
		"gaps as times": {tableOf("Time,Length\n", func(_ int, _, gapS float64) string { return fmt.Sprintf("%.6f,1514", gapS) }),
			"look like gaps"},
		"times as gaps": {tableOf("delta,length\n", timed(",1514")), "they are times"},
		"hidden frames": {tableOf("frame.number,frame.time_delta,frame.len\n", func(i int, _, gapS float64) string {
			return fmt.Sprintf("%d,%.6f,1514", 2*i, gapS)
		}),
			"time_delta_displayed"},
		"ports":           {tableOf("time,tcp.srcport\n", timed(",443")), "not lengths"},
		"row numbers":     {tableOf("", func(i int, timeS, _ float64) string { return fmt.Sprintf("%d %.6f", i, timeS) }), "not lengths"},
		"a time left out": {tableOf("time\tip.len\n\t1500\n", timed("\t1500")), "line 2"},
		"no IP at all":    {tableOf("time\tip.len\n", timed("\t")), "none of its rows"},
		"a spoilt summary": {tableOf("1\u00a00.0 192.0.2.1 → 192.0.2.2 TCP 60\n", func(i int, timeS, _ float64) string {
			return fmt.Sprintf("%d %.6f 192.0.2.1 → 192.0.2.2 TCP 60", i+1, timeS)
		}), "line 1"},
		"nfdump":       {tableOf("Date first seen  Bpp\n", timed(" 1000")), "totals for flows"},
		"Zeek":         {tableOf("ts,bytes,orig_pkts\n", timed(",900,1#")), "totals for flows"},
		"bare totals":  {tableOf("", timed(" 9#000")), "totals for flows"},
		"an I/O graph": {tableOf("Interval start,Bytes\n", timed(",900")), "totals for intervals"},
		"bare intervals": {tableOf("", func(i int, _, _ float64) string { return fmt.Sprintf("%.3f %d", float64(i)/1000, i%3*1514) }),
			"totals for intervals"},
		"durations": {tableOf("time,duration,bytes\n", timed(",0.#,900")), "totals for flows"},
		"Argus":     {tableOf("StartTime,Dur,TotPkts,TotBytes\n", timed(",0.#,1#,900")), "totals for flows"},
		"counts":    {tableOf("time,count,bytes\n", timed(",1#,900")), "totals for flows"},
		"quiet intervals": {tableOf("", func(i int, _, _ float64) string { return fmt.Sprintf("%.3f %d", float64(i)/1000, 60+i%5*1514) }),
			"totals for intervals"},
		"samples":           {tableOf("time,length,sampling_rate\n", timed(",1514,1024")), "sampled"},
		"sFlow's own":       {tableOf("Time,Protocol,Length\n", timed(",sFlow,1342")), "sFlow"},
		"bits":              {tableOf("time,bits\n", timed(",12112")), "not lengths"},
		"a stream's clock":  {tableOf("tcp.time_relative,frame.len\n", timed(",1514")), "within each connection"},
		"a mirror's slices": {tableOf("Time,Length,Info\n", timed(",178,[ACK] Len=1460")), "cut them short"},
		"slices in ip.len":  {tableOf("time\tip.len\n", timed("\t164,1500")), "cut them short"},
		"tcpdump":           {tableOf("", timed(" IP 192.0.2.1.5000 > 192.0.2.2.5000: UDP, length 172")), "prose"},
		"a firewall":        {tableOf("", timed(" port1 in 192.0.2.1.443 -> 192.0.2.2.5000: udp 1200")), "prose"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := read(c.text, Options{})
			wantError(t, err, c.words)
		})
	}
}

func TestLengthsThatLookLikeASnaplenAreNamed(t *testing.T) {
	wantWarning(t, mustRead(t, tableOf("time,length\n", timed(",96"))), "lengths_understated", "96 bytes")
	cut := tableOf("time,length\n", func(i int, timeS, _ float64) string { return fmt.Sprintf("%.6f,%d", timeS, min(60+i%3*1454, 256)) })
	wantWarning(t, mustRead(t, cut), "lengths_understated", "256 bytes")
	for _, whole := range [][]byte{tableOf("time,frame.len\n", timed(",96")), tableOf("time,length\n", timed(",256"))} {
		if c := mustRead(t, whole); len(c.Warnings) > 0 {
			t.Errorf("got warnings %v", c.Warnings)
		}
	}
}

func TestAColumnOfDirectionsSplitsTheQueues(t *testing.T) {
	for _, words := range [][]string{{"up", "down"}, {"TX", "RX"}, {"0", "1"}, {"-1", "1"}} {
		text := tableOf("time,length,dir\n", func(i int, timeS, _ float64) string { return fmt.Sprintf("%.6f,1514,%s", timeS, words[i%2]) })
		if queues := queuesOf(t, mustRead(t, text)); len(queues) != 2 {
			t.Errorf("%q give %d queues", words, len(queues))
		}
	}
}

func TestEveryKindOfLengthGivesTheFrame(t *testing.T) {
	mixed := func(usual, rare string) func(int, float64, float64) string {
		return func(i int, timeS, gapS float64) string {
			if i%20 == 0 {
				return timed(rare)(i, timeS, gapS)
			}
			return timed(usual)(i, timeS, gapS)
		}
	}
	for name, c := range map[string]struct {
		text    []byte
		packets int
	}{
		"whole captured": {tableOf("time,frame.cap_len\n", timed(",1514")), 300},
		"IP":             {tableOf("time\tip.len\n", timed("\t1500")), 300},
		"two in a field": {tableOf("time\tip.len\n", mixed("\t1500", "\t1500,528")), 300},
		"two, no header": {tableOf("", mixed("\t1514", "\t1514,1450")), 300},
		"some IPv6":      {tableOf("time\tip.len\tipv6.plen\n", mixed("\t1500\t", "\t\t1460")), 300},
		"some ARP":       {tableOf("time\tip.len\n", mixed("\t1500", "\t")), 285},
		"ones":           {tableOf("time,bytes,packets\n", timed(",1514,1")), 300},
		"tshark": {tableOf("Capturing on 'eth0'\n", func(i int, timeS, _ float64) string {
			return fmt.Sprintf("%5d %10.6f 192.0.2.1 → 192.0.2.2 TCP 1514 443 → 5000 [ACK] Len=1460", i, timeS)
		}), 300},
	} {
		got := must(trace.Prepare(t.Context(), mustRead(t, c.text).Trace, trace.Options{Framing: must(trace.ParseFraming("ethernet"))}))
		if lengths := got.Queues[0].Trace.Lengths(); !slices.Equal(lengths, slices.Repeat([]uint32{1538}, c.packets)) {
			t.Errorf("%s: got %d lengths from %d to %d", name, len(lengths), slices.Min(lengths), slices.Max(lengths))
		}
	}
}

func TestZonesAsWindowsNamesThem(t *testing.T) {
	for _, zone := range []string{"CET", "Central Standard Time (Mexico)", "Paris, Madrid (heure d’été)",
		"Russia TZ 2 Standard Time", "Mid-Atlantic Standard Time", "Amérique du Sud"} {
		for _, separator := range []string{"\t", ","} {
			text := strings.NewReplacer("ZONE", zone, "|",
				separator).Replace("frame.time|frame.len\nMar  1, 2024 18:10:00.25 ZONE|60\nMar  1, 2024 18:10:01.5 ZONE|70\n")
			if c := mustRead(t, []byte(text)); c.Trace.DurationS() != 1.25 || c.Trace.Bytes() != 130 {
				t.Errorf("%q: got %+v", text, packetsOf(c.Trace))
			}
		}
	}
}

func TestTheExportOfAMirrorIsNamed(t *testing.T) {
	inTurn := func(formats ...string) func(int, float64, float64) string {
		return func(i int, timeS, gapS float64) string { return timed(formats[(i-1)%len(formats)])(i, timeS, gapS) }
	}
	const there, back = "\t10.0.0.1,192.0.2.1\t10.0.0.2,192.0.2.2", "\t10.0.0.1,192.0.2.2\t10.0.0.2,192.0.2.1"
	for name, c := range map[string]struct {
		text            []byte
		refusal, doubts string
	}{
		"by its protocols":    {text: tableOf("time\tframe.len\tframe.protocols\n", timed("\t700\teth:ip:gre:erspan:eth:ip")), refusal: "mirror"},
		"both ways in one":    {text: tableOf("time\tframe.len\tip.src\tip.dst\n", inTurn("\t700"+there, "\t200"+back)), refusal: "mirror"},
		"two addresses":       {text: tableOf("time\tframe.len\tip.src\tip.dst\n", timed("\t700"+there)), doubts: "tunnel's headers"},
		"two lengths":         {text: tableOf("time\tip.len\n", timed("\t750,700")), doubts: "tunnel's headers"},
		"Wireshark's payload": {text: tableOf("Time,Length,Info\n", timed(",704,[ACK] Len=600")), doubts: "tunnel's headers"},
		"full frames":         {text: tableOf("time,frame.len\n", timed(",1564")), doubts: "tunnel's headers"},
		"slices":              {text: tableOf("time,frame.len\n", timed(",178")), doubts: "tunnel's headers"},
		"ACKs":                {text: tableOf("time,frame.len\n", inTurn(",264", ",107")), doubts: "tunnel's headers"},
		"copies":              {text: tableOf("time,frame.len\n", inTurn(",1514", ",1514", ",66", ",66")), doubts: "equal pairs"},
		"delayed ACKs":        {text: tableOf("time,frame.len\n", inTurn(",1514", ",1514", ",66"))},
		"a larger MTU":        {text: tableOf("time,frame.len\n", inTurn(",1564", ",66"))},
		"IPv6 with options":   {text: tableOf("Time,Length,Info\n", timed(",690,[ACK] Len=600"))},
	} {
		t.Run(name, func(t *testing.T) {
			switch got, err := read(c.text, Options{}); {
			case c.refusal != "":
				wantError(t, err, c.refusal)
			case c.doubts != "":
				wantWarning(t, must(got, err), "mirror_export", c.doubts)
			case len(must(got, err).Warnings) > 0:
				t.Errorf("got warnings %v", got.Warnings)
			}
			if own := must(read(c.text, Options{Tunnels: OuterPackets})); len(own.Warnings) > 0 {
				t.Errorf("as the link's own packets, got warnings %v", own.Warnings)
			}
		})
	}
}

func TestSmallUnitsUnderABareNameAreDoubted(t *testing.T) {
	for _, text := range [][]byte{
		tableOf("time,length\n", func(_ int, timeS, _ float64) string { return fmt.Sprintf("%.3f,1514", timeS*1e6) }),
		tableOf("gap,length\n", func(_ int, _, gapS float64) string { return fmt.Sprintf("%.3f,1514", gapS*1e3) }),
	} {
		wantWarning(t, mustRead(t, text), "unit_assumed", "milliseconds or microseconds")
	}
}

func TestANumberThatIsNoDSCPGivesNoClass(t *testing.T) {
	for text, want := range map[string]uint8{"46": 46, "ef": 46, "110": 0} {
		if got := mustRead(t, tableOf("time,length,dscp\n", timed(",1514,"+text))).Trace.Packet(0).TOS.DSCP(); got != want {
			t.Errorf("%s gives the DSCP %d, want %d", text, got, want)
		}
	}
}
