package batch

import (
	"strings"
	"testing"
)

func TestShardsCountFromZeroOrOne(t *testing.T) {
	for text, want := range map[string]Shard{"0/3": {0, 3}, "2/3": {2, 3}, "3/3": {0, 3}, "4/3": {}, "-1/3": {}, "0/0": {}, "3": {}} {
		if got, err := ParseShard(text); got != want || (err != nil) != (want == Shard{}) {
			t.Errorf("%s: got %v and error %v", text, got, err)
		}
	}
}

// SHA-256 of "abc" starts with ba7816bf8f01cfea, by FIPS 180.
func TestTheHashIsStable(t *testing.T) {
	if !(Shard{0xba7816bf8f01cfea % 1009, 1009}).has("abc") {
		t.Error("captures have moved to other shards")
	}
}

func TestSchedulersNameTheShard(t *testing.T) {
	for _, c := range []struct {
		variables string
		count     int
		want      Shard
		fault     string
	}{
		{"", 0, Shard{}, ""},
		{"ID=3 COUNT=8 MIN=0 MAX=7 STEP=1", 0, Shard{3, 8}, ""},
		{"ID=8 COUNT=8 MIN=1 MAX=8 STEP=1", 0, Shard{7, 8}, ""},
		{"ID=5 COUNT=4 MIN=1 MAX=7 STEP=2", 0, Shard{2, 4}, ""},
		{"ID=2 COUNT=3 MIN=1 MAX=7 STEP=1", 0, Shard{}, "evenly spaced"},
		{"ID=2", 0, Shard{}, "evenly spaced"},
		{"JOB_COMPLETION_INDEX=2", 5, Shard{2, 5}, ""},
		{"JOB_COMPLETION_INDEX=5", 5, Shard{}, "completions"},
		{"JOB_COMPLETION_INDEX=2", 0, Shard{}, "not the number"},
		{"", 5, Shard{}, "--shard I/N"},
	} {
		getenv := func(name string) string {
			_, rest, _ := strings.Cut(" "+c.variables, " "+strings.TrimPrefix(name, "SLURM_ARRAY_TASK_")+"=")
			value, _, _ := strings.Cut(rest, " ")
			return value
		}
		if got, err := ScheduledShard(getenv, c.count); got != c.want || (err == nil) != (c.fault == "") ||
			err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("%s: got %v and error %v", c.variables, got, err)
		}
	}
}
