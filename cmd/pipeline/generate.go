package main

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/spf13/cobra"

	"github.com/bufferfit/bufferfit"
	"github.com/bufferfit/bufferfit/internal/atomicfile"
	"github.com/bufferfit/bufferfit/internal/progress"
	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/model"
)

type generated struct {
	Packets   int         `json:"packets"`
	Bytes     int64       `json:"bytes"`
	DurationS float64     `json:"duration_s"`
	Warnings  warningList `json:"warnings"`
}

func (a *app) generateCommand() *cobra.Command {
	var (
		result     generated
		out        string
		seed       uint64
		plainBytes = 1500
	)
	cmd := &cobra.Command{
		Use:   "generate MODEL --packets N --out F.pcap|F.csv",
		Short: "Sample a model, to share traffic without sharing a capture",
		Long: `Sample a model into a pcap of UDP headers, or a CSV of times and lengths.
Lengths are the model's own, so read the result with --as-captured.`,
		Example: "  pipeline generate model.json --packets 1e6 --out synthetic.pcap",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, paths []string) error {
			writers := map[string]func(io.Writer) (packetWriter, error){".pcap": startPcap, ".csv": startCSV}
			start, known := writers[strings.ToLower(filepath.Ext(out))]
			if !known || result.Packets == 0 {
				return usagef("give the number of --packets, and an --out that ends in .pcap or .csv")
			}
			if err := refuseToReplace(out, paths); err != nil {
				return err
			}
			m, warnings, err := model.Load(paths[0])
			if result.Warnings = warnings; err != nil {
				return err
			}
			if err := atomicfile.Write(out, func(f *os.File) error {
				buffered := bufio.NewWriterSize(f, 1<<16)
				write, err := start(buffered)
				if err != nil {
					return err
				}
				return errors.Join(result.sample(cmd.Context(), m.Sampler(seed), plainBytes, write), buffered.Flush())
			}); err != nil {
				return err
			}
			return a.print(result, warnings, func(w io.Writer) {
				fmt.Fprintf(w, "Wrote %s packets, %s of traffic, to %s\n",
					units.Count(result.Packets), units.Seconds(result.DurationS), usertext.Terminal(out))
			})
		},
	}
	cmd.Flags().Var(setting.One(&result.Packets, "count", parseCount, nil), "packets", "how many packets to write")
	cmd.Flags().StringVar(&out, "out", "", "the `file` to write")
	cmd.Flags().Var(setting.One(&plainBytes, "bytes", units.ParseWhole[int](1, 65535), nil), "packet-bytes",
		"the packet length, if the model has none")
	cmd.Flags().Uint64Var(&seed, "seed", bufferfit.DefaultSeed, "seed of the random numbers")
	return cmd
}

type packetWriter func(timeNS int64, bytes int) error

// sample rounds times and lengths to whole numbers, and carries the rest over so that their means are kept.
func (g *generated) sample(ctx context.Context, source *model.Sampler, plainBytes int, write packetWriter) error {
	task := progress.Start(ctx, "generating", int64(g.Packets))
	defer task.Done()
	var timeNS int64
	var owedNS, owedBytes float64
	for i := range g.Packets {
		gapS, bytes := source.Next()
		if bytes == 0 {
			bytes = float64(plainBytes)
		}
		if i > 0 {
			owedNS += gapS * 1e9
		}
		if float64(timeNS)+owedNS > math.MaxUint32*1e9 {
			return errors.New("the packets would span more than 136 years; ask for fewer")
		}
		gapNS, length := math.Round(owedNS), max(math.Round(owedBytes+bytes), 1)
		timeNS, owedNS, owedBytes = timeNS+int64(gapNS), owedNS-gapNS, owedBytes+bytes-length
		if err := write(timeNS, int(length)); err != nil {
			return err
		}
		if g.Bytes += int64(length); i%(1<<16) == 1<<16-1 {
			if task.Add(1 << 16); ctx.Err() != nil {
				return ctx.Err()
			}
		}
	}
	g.DurationS = float64(timeNS) / 1e9
	return nil
}

func startCSV(w io.Writer) (packetWriter, error) {
	_, err := io.WriteString(w, "time_s,length\n")
	return func(timeNS int64, bytes int) error {
		_, err := fmt.Fprintf(w, "%d.%09d,%d\n", timeNS/1e9, timeNS%1e9, bytes)
		return err
	}, err
}

// startPcap writes one UDP flow between addresses that are kept for documentation (RFC 5737).
func startPcap(w io.Writer) (packetWriter, error) {
	const ipStart, udpStart = 14, 34
	frame := []byte{
		2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0,
		0x45, 0, 0, 0, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 198, 51, 100, 1,
		0xc0, 0, 0, 9, 0, 0, 0, 0,
	}
	file, ip, id := pcapgo.NewWriterNanos(w), frame[ipStart:udpStart], uint16(0)
	return func(timeNS int64, bytes int) error {
		id++ // or equal packets would pass for a mirror's copies
		ipBytes := uint16(min(max(bytes, len(frame))-ipStart, math.MaxUint16))
		binary.BigEndian.PutUint16(ip[2:], ipBytes)
		binary.BigEndian.PutUint16(ip[4:], id)
		binary.BigEndian.PutUint16(ip[10:], 0)
		binary.BigEndian.PutUint16(ip[10:], ipChecksum(ip))
		binary.BigEndian.PutUint16(frame[udpStart+4:], ipBytes-uint16(len(ip)))
		kept := min(bytes, len(frame))
		return file.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(0, timeNS), CaptureLength: kept, Length: bytes}, frame[:kept])
	}, file.WriteFileHeader(uint32(len(frame)), layers.LinkTypeEthernet)
}

func ipChecksum(header []byte) uint16 {
	sum := uint32(0)
	for i := 0; i < len(header); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(header[i:]))
	}
	sum = sum&0xffff + sum>>16
	return ^uint16(sum + sum>>16)
}
