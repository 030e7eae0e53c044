package batch

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/internal/usertext"
)

// table returns a CSV with a row for each night. A size that there is none of is an empty cell.
func (s Summary) table() []byte {
	rows := [][]string{strings.Fields(`format link start capture counted rate_bps load loss_target replay_packets replay_bytes
		recommendation_packets recommendation_bytes advice_so_far_packets advice_so_far_bytes verdict trust departs report
		action standing need_packets need_bytes need_is_bound`)}
	for _, a := range s.Advice {
		for _, e := range a.history {
			size := func(n int64) string {
				if !e.Answers() {
					return ""
				}
				return fmt.Sprint(n)
			}
			studied := e.Findings[0]
			var row []string
			for _, value := range []any{
				format, a.Name, e.Start.Format(time.RFC3339), e.Capture, e.Standing == counted,
				studied.RateBPS, e.Load, studied.LossTarget, e.Replay.Packets, e.Replay.Bytes,
				size(e.Alone.Packets), size(e.Alone.Bytes), e.SoFar.Packets, e.SoFar.Bytes, e.Alone.Verdict(), e.Trust, e.Departs, e.Page,
				e.Alone.Action, e.Standing, size(e.Finding.Need.Packets), size(e.Finding.Need.Bytes), e.Bound,
			} {
				row = append(row, usertext.Cell(fmt.Sprint(value)))
			}
			rows = append(rows, row)
		}
	}
	var text bytes.Buffer
	_ = csv.NewWriter(&text).WriteAll(rows) // a buffer cannot fail
	return text.Bytes()
}
