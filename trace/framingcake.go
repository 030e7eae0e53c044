package trace

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/bufferfit/bufferfit/internal/wire"
)

// ipFraming is the Name of a framing that was given as CAKE takes it.
const ipFraming = "ip"

// cakeLinks are the keywords of tc-cake(8), each as its overhead over the IP packet, its least length and its cells.
var cakeLinks = map[string]string{
	"conservative": "overhead 48 atm", "docsis": "overhead 18 mpu 64", "ethernet": "overhead 38 mpu 84",
	"pppoa-vcmux": "overhead 10 atm", "pppoa-llc": "overhead 14 atm", "pppoe-vcmux": "overhead 32 atm", "pppoe-llcsnap": "overhead 40 atm",
	"bridged-vcmux": "overhead 24 atm", "bridged-llcsnap": "overhead 32 atm",
	"ipoa-vcmux": "overhead 8 atm", "ipoa-llcsnap": "overhead 16 atm",
	"pppoe-ptm": "overhead 30 ptm", "bridged-ptm": "overhead 22 ptm",
}

func parseCAKEFraming(text string) (f Framing, ok bool) {
	const leastOverhead, most, vlanBytes = -64, 256, 4
	overhead, words := 0, strings.Fields(strings.ToLower(text))
	for ok = len(words) > 0; ok && len(words) > 0; words = words[1:] {
		switch word := words[0]; {
		case cakeLinks[word] != "":
			words = append(strings.Fields(word+" "+cakeLinks[word]), words[1:]...)
		case word == "atm" || word == "ptm":
			f.Cells = word
		case word == "noatm":
			f.Cells = ""
		case word == "ether-vlan":
			overhead += vlanBytes
		case (word == "overhead" || word == "mpu") && len(words) > 1:
			words = words[1:]
			n, err := strconv.Atoi(words[0])
			if ok = err == nil && n >= leastOverhead && n <= most; word == "overhead" {
				overhead = n
			} else {
				f.MinimumBytes, ok = n, ok && n >= 0
			}
		default:
			ok = false
		}
	}
	f.Name, f.OverheadBytes = ipFraming, overhead-wire.EthernetHeaderBytes
	return f, ok
}

// CAKE returns the framing in the words of tc-cake(8), for a port of Ethernet.
func (f Framing) CAKE() string {
	words := fmt.Sprint("overhead ", f.OverheadBytes+wire.EthernetHeaderBytes)
	if f.MinimumBytes > 0 {
		words += fmt.Sprint(" mpu ", f.MinimumBytes)
	}
	if f.Cells == "atm" || f.Cells == "ptm" {
		words += " " + f.Cells
	}
	return words
}

// Text writes the framing as ParseFraming reads it.
func (f Framing) Text() string {
	switch named, err := ParseFraming(f.Name); {
	case err == nil && named == f:
		return f.Name
	case f.Name == ipFraming:
		return f.CAKE()
	}
	return strconv.Itoa(f.OverheadBytes)
}

// inCells is what so many bytes take in ATM's cells of 53 bytes, which carry 48, or under PTM's code of 65 bytes for 64.
func (f Framing) inCells(bytes int64) int64 {
	if f.Cells == "atm" {
		return (bytes + 47) / 48 * 53
	}
	return bytes + (bytes+63)/64
}
