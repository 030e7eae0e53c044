//go:build ignore

// Repeat writes a pcap so many times in a row, each time with other ports, so that the copies are connections of their own.
//
//	go run scripts/compare/repeat.go IN.pcap TIMES OUT.pcap
package main

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"log"
	"os"
	"strconv"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/pcapgo"
)

type packet struct {
	info gopacket.CaptureInfo
	data []byte
	// ports is the part of the data that holds both, if it has any.
	ports []byte
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func read(r *pcapgo.Reader) (packets []packet) {
	for {
		data, info, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return packets
		}
		check(err)
		p := packet{info: info, data: data}
		decoded := gopacket.NewPacket(data, r.LinkType(), gopacket.NoCopy)
		if decoded.TransportLayer() != nil && len(decoded.NetworkLayer().LayerPayload()) >= 4 {
			p.ports = decoded.NetworkLayer().LayerPayload()[:4]
		}
		packets = append(packets, p)
	}
}

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: repeat IN.pcap TIMES OUT.pcap")
	}
	r := must(pcapgo.NewReader(bufio.NewReader(must(os.Open(os.Args[1])))))
	packets, file := read(r), must(os.Create(os.Args[3]))
	span := packets[len(packets)-1].info.Timestamp.Sub(packets[0].info.Timestamp) + time.Millisecond
	out := bufio.NewWriter(file)
	w := pcapgo.NewWriterNanos(out)
	check(w.WriteFileHeader(r.Snaplen(), r.LinkType()))
	for range must(strconv.Atoi(os.Args[2])) {
		for i := range packets {
			p := &packets[i]
			check(w.WritePacket(p.info, p.data))
			p.info.Timestamp = p.info.Timestamp.Add(span)
			for at := 0; at < len(p.ports); at += 2 {
				binary.BigEndian.PutUint16(p.ports[at:], binary.BigEndian.Uint16(p.ports[at:])+257)
			}
		}
	}
	check(errors.Join(out.Flush(), file.Close()))
}
