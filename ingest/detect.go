package ingest

import (
	"errors"
	"fmt"
	"io"

	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/ingest/internal/table"
	"github.com/bufferfit/bufferfit/internal/textenc"
)

// sniffBytes is enough for a thousand records of the formats that have no magic number.
const sniffBytes = 64 << 10

// formats are in the order of how surely they can be recognised.
var formats = []struct {
	name   string
	starts func(head []byte) bool
	open   func(*source) (parser, error)
	// hasFrames says that the records hold the packets' own bytes.
	hasFrames bool
}{
	{"pcap", isPcap, openPcap, true},
	{"pcapng", magic(sectionMagic), openPcapng, true},
	{"arrow", magic(arrowMagic), openArrow, false},
	{"text", func(head []byte) bool { return foreignFormat(head) == nil && textenc.IsText(head) }, openText, false},
	{"tsh", isTSH, openTSH, false},
	{"erf", isERF, openERF, true},
}

// detect returns a parser for what the input holds.
func (s *source) detect() (parser, error) {
	head, err := s.in.look(sniffBytes)
	ends := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	if len(head) == 0 || err != nil && !ends {
		return nil, err
	}
	chatter := chatterBefore(head)
	s.in.pass(chatter)
	head = head[chatter:]
	for _, f := range formats {
		if !f.starts(head) {
			continue
		}
		if s.options.Gaps && f.name != "text" {
			return nil, diag.Errorf("%s is for text with one gap a line, and this is %s; leave it out", table.ReadingGaps, f.name)
		}
		s.Format = f.name
		if f.hasFrames {
			if err := s.survey(f.open); err != nil {
				return nil, err
			}
		}
		return f.open(s)
	}
	convert := diag.Textf("editcap -F pcapng %s converted.pcapng", s.shellPath())
	switch f := foreignFormat(head); {
	case f == nil && errors.Is(err, io.ErrUnexpectedEOF):
		return nil, err
	case f == nil:
		return nil, diag.Errorf("it is not pcap, pcapng, TSH, ERF, Arrow or text; if Wireshark opens it, convert it: %s", convert)
	case f.cure == "":
		return nil, diag.Errorf("it is %s, which is not read here; convert it: %s", f.name, convert)
	default:
		return nil, fmt.Errorf("it is %s, which is not read here; %s", f.name, f.cure)
	}
}

// A foreign format is one that users bring and that is only named.
type foreign struct {
	name   string
	starts func(head []byte) bool
	// cure is empty where editcap converts the format.
	cure string
}

var foreignFormats = []foreign{
	{"a Solaris snoop capture", magic("snoop\x00\x00\x00"), ""},
	{"a Microsoft Network Monitor capture", magic("GMBU", "RTSS"), ""},
	{"a NetXray or Sniffer capture", magic("XCP\x00", "VL\x00\x00", "TRSNIFF data"), ""},
	{"an OmniPeek capture", magic("\x7fver"), ""},
	{"a Network Instruments Observer capture", magic("ObserverPktBuffer"), ""},
	{"an AIX iptrace capture", magic("iptrace "), ""},
	{"an HP-UX nettl capture", magic("\x00\x00\x00\x01\x00\x00\x00\x00\x00\x07\xd0\x00", "TR\x00\x64\x00\x00\x00"), ""},
	{"a Visual Networks capture", magic("\x05VNF"), ""},
	{"an InfoVista 5View capture", magic("\xaa\xaa\xaa\xaa"), ""},
	{"a Colasoft Capsa capture", magic("cpse"), ""},
	{"an Ixia capture", magic("\xac\x01\x00\x1c", "\xab\x01\x00\x1c", "\x1c\x00\x01\xac", "\x1c\x00\x01\xab"), ""},
	{"a K12 text capture", magic("+---------+---------------+----------+"), ""},
	{"a Bluetooth snoop log", magic("btsnoop\x00"), ""},
	{"a zip archive or a spreadsheet", magic("PK\x03\x04"), "unpack the capture, or save the sheet as CSV"},
	{"an old Office file", magic("\xd0\xcf\x11\xe0"), "save the sheet as CSV"},
	{"a 7z or RAR archive", magic("7z\xbc\xaf\x27\x1c", "Rar!\x1a\x07"), "unpack it first"},
	{"a tar archive", func(head []byte) bool { return len(head) > 262 && string(head[257:262]) == "ustar" },
		"unpack it first, and name the captures in it"},
	{"a Parquet file", magic("PAR1"), "export its time and length columns as CSV"},
	{"a PDF document", magic("%PDF-"), "name the capture itself"},
	{"JSON", magic("{\n", "{\r", `{"`, "[\n", "[\r", "[{"),
		"name the capture itself, or export it with tshark -T fields -e frame.time_epoch -e frame.len"},
	{"XML or a web page", magic("<?xml", "<!DOCTYPE", "<!doctype", "<html"), "name the capture itself; if this was a download, it failed"},
	{"a Git LFS pointer", magic("version https://git-lfs"), "get the capture with git lfs pull"},
}

func foreignFormat(head []byte) *foreign {
	for i, f := range foreignFormats {
		if f.starts(head) {
			return &foreignFormats[i]
		}
	}
	return nil
}
