package units

import (
	"math"
	"testing"
)

func TestParseNumbers(t *testing.T) {
	for _, c := range []struct {
		parse func(string) (float64, error)
		good  map[string]float64
		bad   []string
	}{
		{
			ParseRate,
			map[string]float64{"1G": 1e9, "2.5Gbit/s": 2.5e9, "100Mbps": 1e8, "34310000.37": 34310000.37, "50 mbit": 5e7, "1e6": 1e6},
			[]string{"", "0", "-5M", "10MB/s", "10MBps", "NaN", "Inf", "1e999", "1,5M", "fast"},
		},
		{ParseShare, map[string]float64{"1e-4": 1e-4, "0.01%": 1e-4, "5 %": 0.05}, []string{"0", "1", "100%", "3ms"}},
		{ParseFactor, map[string]float64{"1.3": 1.3, "70%": 0.7}, []string{"0", "-1", "2x"}},
		{ParseSeconds, map[string]float64{"0.25": 0.25, "5ms": 0.005, "5m": 300}, []string{"0", "5MB", "1e308d"}},
	} {
		for text, want := range c.good {
			if got, err := c.parse(text); err != nil || math.Abs(got/want-1) > 1e-15 {
				t.Errorf("%q = %v, %v; want %v", text, got, err, want)
			}
		}
		for _, text := range c.bad {
			if got, err := c.parse(text); err == nil {
				t.Errorf("%q = %v, want an error", text, got)
			}
		}
	}
}

func TestFormat(t *testing.T) {
	for _, c := range [][2]string{
		{Count(18204), "18,204"}, {Count(-123456), "-123,456"}, {Count(999), "999"},
		{Rate(34310000), "34.3 Mb/s"}, {Rate(999999), "1 Mb/s"}, {Bytes(1500), "1.5 kB"},
		{Seconds(0.0042), "4.2 ms"}, {Seconds(7200), "2 h"}, {Share(1e-3), "0.1%"}, {Share(1e-9), "1e-09"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
