package report

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

func trafficOf(q advise.Queue) string {
	switch {
	case q.Flag == "":
		return "Traffic"
	case strings.HasPrefix(q.Name, "interface "):
		return "Traffic on " + q.Name
	}
	return "Traffic " + q.Name
}

func describeLink(r *advise.Result) string {
	q := r.Queue
	text := fmt.Sprintf("%s: %s", trafficOf(q), units.Rate(q.MeanRateBPS))
	if !r.RateAssumed {
		text += fmt.Sprintf(", %s of %s", units.Share(r.Load), units.Rate(r.RateBPS))
	}
	text += fmt.Sprintf("; %s in %s", units.Plural(q.Packets, "packet"), units.Seconds(q.DurationS))
	if len(r.Windows) > 1 {
		text += ", the most demanding of " + units.Plural(len(r.Windows), "window")
	}
	return text + "."
}

// replayed begins a sentence about the recorded packets.
func replayed(r *advise.Result) string {
	if r.Reactive != nil {
		return "In a replay, where no sender slows down"
	}
	return "In a replay"
}

// describeLoss gives the worse of the two kinds of buffer.
func describeLoss(r *advise.Result) string {
	packets, bytes := r.Recommendation.PacketsLoss, r.Recommendation.BytesLoss
	text := fmt.Sprintf("%s, the advised %s drops %s of the packets",
		replayed(r), r.Discipline.Traits().SizeName, loss(max(packets.Replay, bytes.Replay)))
	if packets.Model != nil && bytes.Model != nil {
		text += fmt.Sprintf(", and %s in the long run, by a model fitted to them", modelLoss(max(*packets.Model, *bytes.Model)))
	}
	return fmt.Sprintf("%s. The target is %s.", text, target(r.LossTarget))
}

func describeToday(r *advise.Result) string {
	c := r.Current
	today := units.Bytes(c.Bytes)
	if c.Packets > 0 {
		today = units.Plural(c.Packets, "packet")
	}
	text := fmt.Sprintf("%s, a %s of %s drops %s", replayed(r), r.Discipline.Traits().SizeName, today, loss(c.Loss.Replay))
	if c.Dropped > 0 {
		text += " (" + units.Plural(c.Dropped, "packet")
		if c.Loss.Low != nil && c.Loss.High != nil {
			text += fmt.Sprintf("; 95%% interval: %s to %s", loss(*c.Loss.Low), loss(*c.Loss.High))
		}
		text += ")"
	}
	switch {
	case r.LossTarget == 0 || r.Reactive != nil:
	case !c.MeetsTarget:
		text += fmt.Sprintf(", %s times the target", units.Number(c.Loss.Replay/r.LossTarget))
	case c.Undersized:
		text += ": within the target, but with less than the margin"
	}
	if after := c.TimeToOverflow.ReplayS; after != nil {
		text += fmt.Sprintf(". From empty, it fills up after %s on average", units.Seconds(*after))
		if lowS, highS := overflowInterval(c.TimeToOverflow); lowS != nil && highS != nil {
			text += fmt.Sprintf(" (95%% interval: %s to %s)", units.Seconds(*lowS), units.Seconds(*highS))
		}
	}
	return text + "."
}

// fromBehind reports that the recorded packets are the port's departures, of which a replay or a model says nothing.
func fromBehind(r *advise.Result) bool {
	return r.Reactive != nil && r.Reactive.Senders.Captured != nil && r.Reactive.Senders.Captured.Behind
}

func describeNeed(r *advise.Result) string {
	if fromBehind(r) {
		return "The simulated senders just meet the target with " + sizeFor(r, r.Reactive.Size) +
			". The capture was taken behind the port, so its replay and its models need far less, and are not used."
	}
	text := "A replay of the recorded packets needs " + sizeFor(r, r.Replay)
	if r.Reactive != nil {
		text = "The simulated senders just meet the target with " + sizeFor(r, r.Reactive.Size) + ", and the advice starts from that. " + text
	}
	if low, high := units.Bytes(r.Range.Low.Bytes), units.Bytes(r.Range.High.Bytes); low != high {
		text += fmt.Sprintf("; parts of it need from %s to %s", low, high)
	}
	text += "."
	if m := r.Model; m != nil && m.Packets != nil && m.Bytes != nil {
		text += fmt.Sprintf(" The model needs %s.", size(advise.Size{Packets: *m.Packets, Bytes: *m.Bytes}))
	}
	if c := r.Classic; c != nil && c.Packets != nil {
		text += fmt.Sprintf(" The research papers' method, shown only for comparison, gives %s.", units.Plural(*c.Packets, "packet"))
	}
	return text
}

func describeSenders(reactive *advise.Reactive) string {
	s := reactive.Senders
	text := fmt.Sprintf("Simulated TCP and QUIC senders, which react to loss and delay, carry %s of the bytes, with a mean RTT of %s. "+
		"The rest is replayed as recorded.",
		units.Share(s.ReactingShare), units.Seconds(s.RoundTripS.Mean))
	if w := reactive.Window; w != nil {
		text += fmt.Sprintf(" Only the busiest part is simulated, from %s to %s.", units.Seconds(w.FromS), units.Seconds(w.ToS))
	}
	return text
}

// doubts names a remedy once, after the last reason that it cures.
func doubts(reasons []diag.Warning) (texts []string) {
	for i, reason := range reasons {
		text := sentence(reason.Message)
		if !slices.ContainsFunc(reasons[i+1:], func(later diag.Warning) bool { return later.Remedy == reason.Remedy }) {
			text += " " + sentence(reason.Remedy)
		}
		texts = append(texts, text)
	}
	return texts
}

// sentence leaves the case of a file's name, or any such word, alone.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	word, _, _ := strings.Cut(text, " ")
	if first, width := utf8.DecodeRuneInString(text); !strings.ContainsFunc(word, func(r rune) bool { return !unicode.IsLetter(r) }) {
		text = string(unicode.ToUpper(first)) + text[width:]
	}
	return text + "."
}
