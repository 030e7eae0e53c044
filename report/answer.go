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
	"github.com/bufferfit/bufferfit/report/internal/platform"
)

// An answer is the first screen, in the words that the terminal and the page share.
type answer struct {
	Headline, Link string
	// Because explains a headline that is not a size.
	Because string
	// Sized says that there is a buffer to set, and Settings then has it.
	Sized    bool
	Settings []platform.Settings
	// Effects say what buffers lose, and Grounds how the advice came about.
	Effects, Grounds []fact
	// TrustMeans spells out the one word.
	TrustMeans string
	Doubts     []string
}

type fact struct{ Label, Text string }

var trustMeans = map[advise.Trust]string{
	advise.Good: "Nothing in the capture speaks against the answer.",
	advise.Weak: "Use it as a start, and watch the drop counter.",
	advise.Poor: "The true need may be many times larger or smaller.",
}

func answerOf(r *advise.Result) answer {
	a := answer{Link: describeLink(r), TrustMeans: trustMeans[r.Trust], Doubts: doubts(r.TrustReasons)}
	a.Headline, a.Because = verdict(r)
	if r.RateAssumed {
		return a
	}
	if a.Sized = r.Load < 1; a.Sized {
		a.Settings = platform.All(platform.Recommended(r))
		a.Effects = []fact{{"Loss", describeLoss(r)}}
		a.Grounds = []fact{{"Bare need", describeNeed(r)}, {"Margin", r.Recommendation.Reason}}
	} else {
		a.TrustMeans = "No size can be trusted while the overload lasts."
	}
	if r.Current != nil {
		a.Effects = append(a.Effects, fact{"Today", describeToday(r)})
	}
	for _, w := range r.WhatIf {
		if w.Varies == "growth" {
			a.Grounds = append(a.Grounds, fact{"Growth", fmt.Sprintf("With %s times the traffic: %s.", units.Number(w.Growth), whatIfAdvice(w))})
		}
	}
	for _, q := range r.OtherQueues {
		other := whatIfAdvice(advise.WhatIf{Load: q.Load, Recommendation: q.Recommendation})
		a.Grounds = append(a.Grounds, fact{"Other way", fmt.Sprintf("%s: %s.", trafficOf(q.Queue), other)})
	}
	return a
}

func verdict(r *advise.Result) (headline, because string) {
	c, advised := r.Capacity, r.Recommendation
	switch {
	case r.RateAssumed:
		return "The buffer depends on the link's rate, and none was given",
			fmt.Sprintf("Here is the buffer for a loss of %s at a range of rates. Run again with --rate for the lines to paste.", share(r.LossTarget))
	case c != nil && c.Overloaded:
		return "No buffer can help: raise the link's rate to " + units.Rate(c.RateBPS),
			fmt.Sprintf("More arrives than the link can send, so a larger buffer only makes packets wait longer. At %s, a buffer of %s or less meets the loss target of %s; run again with that --rate for its size.",
				units.Rate(c.RateBPS), units.Seconds(c.MaxDelayS), share(r.LossTarget))
	case c != nil:
		return fmt.Sprintf("Raise the link's rate to %s, or accept delays of up to %s", units.Rate(c.RateBPS), units.Seconds(advised.DelayS)),
			fmt.Sprintf("At today's rate, the buffer that meets the loss target holds packets for longer than the %s allowed (--max-delay). If that is acceptable, here it is.", units.Seconds(c.MaxDelayS))
	case r.Current != nil && !r.Current.Undersized:
		return fmt.Sprintf("Today's buffer is large enough: %s would do", size(advised.Size)), ""
	}
	return "Set the buffer to " + size(advised.Size), ""
}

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
	text := fmt.Sprintf("%s averages %s", trafficOf(q), units.Rate(q.MeanRateBPS))
	if !r.RateAssumed {
		text += fmt.Sprintf(", %s of the %s link", units.Share(r.Load), units.Rate(r.RateBPS))
	}
	text += fmt.Sprintf(": %s in %s", units.Plural(q.Packets, "packet"), units.Seconds(q.DurationS))
	if len(r.Windows) > 1 {
		text += ", the most demanding of " + units.Plural(len(r.Windows), "window")
	}
	return text + "."
}

// describeLoss gives the worse of the two kinds of buffer.
func describeLoss(r *advise.Result) string {
	packets, bytes := r.Recommendation.PacketsLoss, r.Recommendation.BytesLoss
	text := fmt.Sprintf("This buffer drops %s of the captured packets", loss(max(packets.Replay, bytes.Replay)))
	if packets.Replay != bytes.Replay {
		text = strings.Replace(text, "drops", "drops at most", 1)
	}
	if packets.Model != nil && bytes.Model != nil {
		text += fmt.Sprintf(", and %s in the long run, by a model fitted to them", modelLoss(max(*packets.Model, *bytes.Model)))
	}
	return fmt.Sprintf("%s. The target is %s.", text, share(r.LossTarget))
}

func describeToday(r *advise.Result) string {
	c := r.Current
	today := units.Bytes(c.Bytes)
	if c.Packets > 0 {
		today = units.Plural(c.Packets, "packet")
	}
	text := fmt.Sprintf("A buffer of %s drops %s", today, loss(c.Loss.Replay))
	if c.Dropped > 0 {
		text += fmt.Sprintf(" (%s)", units.Plural(c.Dropped, "packet"))
	}
	switch {
	case !c.MeetsTarget:
		text += fmt.Sprintf(", %s times the target", units.Number(c.Loss.Replay/r.LossTarget))
	case c.Undersized:
		text += ": within the target, but with less than the margin"
	}
	if after := c.TimeToOverflow.ReplayS; after != nil {
		text += fmt.Sprintf(". From empty, it fills up after %s on average", units.Seconds(*after))
	}
	return text + "."
}

func describeNeed(r *advise.Result) string {
	text := "A replay of the capture just meets the target with " + size(r.Replay)
	if low, high := units.Bytes(r.Range.Low.Bytes), units.Bytes(r.Range.High.Bytes); low != high {
		text += fmt.Sprintf("; parts of it need from %s to %s", low, high)
	}
	text += "."
	if m := r.Model; m != nil && m.Packets != nil && m.Bytes != nil {
		text += fmt.Sprintf(" The model needs %s.", size(advise.Size{Packets: *m.Packets, Bytes: *m.Bytes}))
	}
	if c := r.Classic; c != nil && c.Packets != nil {
		text += fmt.Sprintf(" The research papers' recipe, which is not used, says %s.", units.Plural(*c.Packets, "packet"))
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
