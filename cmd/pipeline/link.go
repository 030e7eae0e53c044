package main

import (
	"encoding/json"
	"errors"
	"math"

	"github.com/spf13/pflag"

	"github.com/bufferfit/bufferfit/internal/setting"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/trace"
)

// linkFlags describe a link and what is asked of its buffer.
type linkFlags struct {
	rateBPS, load, loss float64
	buffer              port.Size
}

func (l *linkFlags) register(flags *pflag.FlagSet, lossUsage, bufferUsage string) {
	flags.Var(setting.Rate(&l.rateBPS), "rate", "the link's rate in bit/s, such as 50M or 2.5G")
	flags.Var(setting.Factor(&l.load), "load", "instead of --rate: the link's utilization, such as 0.7")
	flags.Var(setting.Share(&l.loss), "loss", lossUsage)
	flags.Var(bufferFlag(&l.buffer), "buffer", bufferUsage+": 64p, 96000B, 1.5MB or 5ms")
}

func (l *linkFlags) hasBuffer() bool { return l.buffer != port.Size{} }

func (l *linkFlags) checkRate() error {
	switch {
	case l.rateBPS > 0 && l.load > 0:
		return usagef("--rate and --load both set the link's rate; give one of them")
	case l.rateBPS == 0 && l.load == 0:
		return usagef("give the link's --rate, such as 50M, or the --load, such as 0.7")
	}
	return nil
}

// rateFor returns the link's rate for the packets of a queue.
func (l *linkFlags) rateFor(t *trace.Trace) (float64, error) {
	if l.rateBPS > 0 {
		return l.rateBPS, nil
	}
	if t.DurationS() == 0 {
		return 0, errors.New("the packets span no time, so --load has no rate to go by; give --rate")
	}
	return 8 * float64(t.Bytes()) / t.DurationS() / l.load, nil
}

// A number is null in JSON unless it is finite.
type number float64

func (n number) MarshalJSON() ([]byte, error) {
	if math.IsNaN(float64(n)) || math.IsInf(float64(n), 0) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

// sizes is one buffer in both units, either of which may be unknown.
type sizes struct {
	Packets *int64 `json:"packets"`
	Bytes   *int64 `json:"bytes"`
}
