package batch

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// A Shard is one of Count parts of the captures. The zero value is all of them.
type Shard struct{ Index, Count int }

// ParseShard reads "I/N". Shard N is shard 0, so I may count from 0 or from 1.
func ParseShard(text string) (Shard, error) {
	before, after, _ := strings.Cut(text, "/")
	index, indexErr := strconv.Atoi(before)
	count, countErr := strconv.Atoi(after)
	if indexErr != nil || countErr != nil || count < 1 || index < 0 || index > count {
		return Shard{}, fmt.Errorf("%q is not a shard; write the third of eight as 3/8", text)
	}
	return Shard{index % count, count}, nil
}

// ErrNoShardCount is for a Kubernetes Job, which tells a pod its index and not how many there are.
var ErrNoShardCount = errors.New("JOB_COMPLETION_INDEX is set, but not the number of shards")

// ScheduledShard returns the shard of a task in a Slurm array, or in an indexed
// Kubernetes Job of count completions. Outside both it is the zero Shard.
func ScheduledShard(getenv func(string) string, count int) (Shard, error) {
	if getenv("SLURM_ARRAY_TASK_ID") != "" {
		return slurmShard(getenv)
	}
	switch index := getenv("JOB_COMPLETION_INDEX"); {
	case index == "" && count > 0:
		return Shard{}, errors.New("--shards is for an indexed Job, and JOB_COMPLETION_INDEX is not set; give --shard I/N")
	case index == "":
		return Shard{}, nil
	case count == 0:
		return Shard{}, ErrNoShardCount
	default:
		if i, err := strconv.Atoi(index); err == nil && i >= 0 && i < count {
			return Shard{i, count}, nil
		}
		return Shard{}, fmt.Errorf("JOB_COMPLETION_INDEX is %q, and --shards is %d; set --shards to the Job's completions", index, count)
	}
}

func slurmShard(getenv func(string) string) (Shard, error) {
	var faults error
	number := func(name string, unset int) int {
		n, err := strconv.Atoi(cmp.Or(getenv("SLURM_ARRAY_TASK_"+name), strconv.Itoa(unset)))
		faults = errors.Join(faults, err)
		return n
	}
	id, count, first, step := number("ID", 0), number("COUNT", 0), number("MIN", 0), max(number("STEP", 1), 1)
	last := first + (count-1)*step
	if number("MAX", last) != last || faults != nil || id < first || id > last {
		return Shard{}, errors.New("the SLURM_ARRAY_TASK_ variables do not describe an evenly spaced array; " +
			"submit a range such as --array=0-7, or give --shard I/N")
	}
	return Shard{(id - first) / step, count}, nil
}

// has goes by the name alone, so a capture stays in its shard as others come and go.
func (s Shard) has(name string) bool {
	sum := sha256.Sum256([]byte(name))
	return s.Count == 0 || binary.BigEndian.Uint64(sum[:])%uint64(s.Count) == uint64(s.Index)
}
