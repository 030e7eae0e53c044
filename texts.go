package bufferfit

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/fitmap"
	"github.com/bufferfit/bufferfit/internal/device"
	"github.com/bufferfit/bufferfit/internal/units"
	"github.com/bufferfit/bufferfit/internal/usertext"
	"github.com/bufferfit/bufferfit/trace"
)

// The settings that have a text of their own. Each format is read back by its parser.

func asTyped(text string) (string, error) { return text, nil }

func parseGrowth(text string) (float64, error) {
	factor, err := units.ParseFactor(strings.TrimSuffix(text, "x"))
	if strings.HasSuffix(strings.TrimSpace(text), "%") {
		factor++
	}
	return factor, err
}

func parseMethod(text string) (advise.Method, error) {
	if method := advise.Method(text); slices.Contains([]advise.Method{advise.Auto, advise.MAP, advise.MMPP, advise.Marked}, method) {
		return method, nil
	}
	return "", errors.New("give auto, map, mmpp or marked")
}

func parseStates(text string) (int, error) {
	if text == "auto" {
		return fitmap.AutoStates, nil
	}
	return units.ParseWhole[int](1, fitmap.MaxStates)(text)
}

func parseTolerance(text string) (float64, error) {
	if zero, err := strconv.ParseFloat(text, 64); err == nil && zero == 0 {
		return -1, nil
	}
	return units.ParseFactor(text)
}

func parseProtocol(text string) (int, error) {
	number, err := trace.ParseProtocol(text)
	return int(number), err
}

func parseWindow(text string) (time.Duration, error) {
	seconds, err := units.ParseSeconds(text)
	if err == nil && (seconds < 1e-3 || seconds > 1e9) {
		err = fmt.Errorf("%q is not a window from 1 ms to 30 years; write it as 30s, 5m or 1h", text)
	}
	return time.Duration(math.Round(seconds * 1e9)), err
}

func formatWindow(every time.Duration) string { return units.ExactSeconds(every.Seconds()) }
func formatTolerance(gain float64) string     { return strconv.FormatFloat(max(gain, 0), 'g', -1, 64) }

func formatStates(states int) string {
	if states == fitmap.AutoStates {
		return "auto"
	}
	return strconv.Itoa(states)
}

func formatMoment(m trace.Moment) string {
	if m.Date.IsZero() {
		return strconv.FormatFloat(m.AfterS, 'g', -1, 64) + "s"
	}
	return m.Date.Format(time.RFC3339Nano)
}

var deviceName = regexp.MustCompile(`^[A-Za-z0-9][\w./:@-]{0,63}$`)

// parseDevice takes only what every platform's command line leaves as one word.
func parseDevice(text string) (string, error) {
	if !deviceName.MatchString(text) {
		return "", fmt.Errorf("%s is not a port's name; write it without spaces, as eth0, GigabitEthernet0/0/1 or xe-0/0/0",
			usertext.Excerpt(text))
	}
	return text, nil
}

func parsePlatform(text string) (string, error) {
	if !slices.Contains(device.AllPlatforms(), text) {
		return "", errors.New("give one of " + strings.Join(device.AllPlatforms(), ", "))
	}
	return text, nil
}

func parseLoss(text string) (float64, error) {
	if value, unit, ok := units.Split(text); ok && value == 0 && (unit == "" || unit == "%") {
		return advise.NoLoss, nil
	}
	return units.ParseShare(text)
}

func formatLoss(share float64) string {
	if share == advise.NoLoss {
		return "0"
	}
	return units.ExactNumber(share)
}

func parseConfidence(text string) (float64, error) {
	share, err := units.ParseShare(text)
	if err != nil {
		return 0, errors.New("write it as 0.9 or 90%")
	}
	return share, nil
}

func parseSenders(text string) (advise.SenderKind, error) {
	if kind := advise.SenderKind(text); kind == advise.Reacting || kind == advise.Recorded {
		return kind, nil
	}
	return "", fmt.Errorf("give %s or %s", advise.Reacting, advise.Recorded)
}
