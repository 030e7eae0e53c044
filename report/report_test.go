package report

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/model"
	"github.com/bufferfit/bufferfit/port"
	"github.com/bufferfit/bufferfit/tcpstudy"
)

// sampleJSON is from the first release of format 1. It is never made anew, since it stands for users' files.
func sampleJSON(tb testing.TB) []byte {
	tb.Helper()
	text, err := os.ReadFile("testdata/format1.json")
	if err != nil {
		tb.Fatal(err)
	}
	return text
}

func sample(tb testing.TB) *advise.Result {
	tb.Helper()
	r, err := Read(bytes.NewReader(sampleJSON(tb)))
	if err != nil {
		tb.Fatal(err)
	}
	return r
}

// render returns the text and the page, with plain spaces and apostrophes.
func render(t *testing.T, r *advise.Result) (text, page string) {
	t.Helper()
	var plain, html strings.Builder
	Text(&plain, r)
	if err := HTML(&html, r); err != nil {
		t.Fatal(err)
	}
	return strings.Join(strings.Fields(plain.String()), " "), strings.NewReplacer("\u00a0", " ", "&#39;", "'").Replace(html.String())
}

func screenOf(r *advise.Result, s Screen) string {
	var text strings.Builder
	s.Write(&text, r)
	return text.String()
}

func TestText(t *testing.T) {
	var text bytes.Buffer
	Text(&text, sample(t))
	golden(t, "testdata/answer.txt", text.Bytes())
}

func TestEachKindOfAnswer(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*advise.Result)
		says   string
		lines  bool
	}{
		"usual": {func(*advise.Result) {}, "a buffer of 64 packets drops 1.58% (1,324 packets)", true},
		"enough": {func(r *advise.Result) { r.Action, r.Current.Undersized, r.Current.Packets = advise.Keep, false, 9999 },
			"Keep today's buffer", false},
		"idle":     {func(r *advise.Result) { r.Action, r.Current = advise.Keep, nil }, "the link never queues", false},
		"too deep": {func(r *advise.Result) { r.Current.Undersized = false }, "today's can delay packets for too long", true},
		"blind": {func(r *advise.Result) {
			r.Action, r.Trust, r.TrustReasons = advise.CaptureAgain, advise.Poor,
				[]diag.Warning{{Message: "behind the port", Remedy: "mirror the ingress"}}
		}, "Mirror the ingress.", false},
		"too slow": {func(r *advise.Result) {
			r.Action, r.Capacity = advise.Upgrade, &advise.Capacity{MaxDelayS: 0.01, RateBPS: 2e8}
		}, "No buffer meets the target within 10 ms: raise the link's rate to 200 Mb/s", true},
		"the best at this rate": {func(r *advise.Result) {
			best := advise.PortTrial{Name: advise.WithinDelayPort, Packets: 80, Outcome: advise.Outcome{LossRatio: 0.01}}
			r.Action, r.Capacity = advise.Upgrade, &advise.Capacity{
				MaxDelayS: 0.01, RateBPS: 2e8, OrDelayS: 0.02, Best: &best,
				Faster: &advise.PortTrial{Name: advise.FasterPort}, WithinDelay: advise.Size{Packets: 80, Bytes: 9e4},
			}
		}, "to 200 Mb/s (loss none instead of 1%), or allow a delay of 20 ms", true},
		"a better queue": {func(r *advise.Result) {
			r.Better, r.Reactive = &advise.PortTrial{Discipline: port.KindFQCodel}, &advise.Reactive{}
			r.Reactive.Senders.Controls.Assumed = 1
		}, "fq_codel meets the target too", true},
		"overloaded": {func(r *advise.Result) {
			r.Action, r.Load, r.Outlook.Overloaded, r.Capacity = advise.Upgrade, 1.2,
				true, &advise.Capacity{Overloaded: true, MaxDelayS: 0.1, RateBPS: 2e8}
			r.Model, r.Classic, r.Poisson = nil, nil, nil
		}, "No buffer can help: raise the link's rate to 200 Mb/s", false},
		"no rate": {func(r *advise.Result) { r.RateAssumed = true }, "none was given", false},
		"doubted": {func(r *advise.Result) {
			r.Trust, r.TrustReasons = advise.Poor, []diag.Warning{{Message: "one burst", Remedy: "wait"}, {Message: "a.pcap: cut", Remedy: "wait"}}
		}, "a.pcap: cut. Wait.", true},
		"bare": {func(r *advise.Result) {
			r.Model, r.Classic, r.ClassicFit, r.TCP, r.Current, r.OtherQueues, r.Captures = nil, nil, nil, nil, nil, nil, nil
			r.Traffic, r.Evidence, r.Recommendation.BytesLoss.Model = advise.Traffic{}, advise.Evidence{}, nil
		}, "drops none of the packets. The target is 0.1%.", true},
		"no flows": {func(r *advise.Result) { r.TCP = &tcpstudy.Result{Flows: &tcpstudy.Flows{}} }, "Set the buffer to", true},
		"windows": {func(r *advise.Result) { r.Windows = []advise.Window{{}, {FromS: 60, Busiest: true}} },
			"the most demanding of 2 windows", true},
	} {
		t.Run(name, func(t *testing.T) {
			r := sample(t)
			c.change(r)
			text, page := render(t, r)
			for _, output := range []string{text, page} {
				if !strings.Contains(output, c.says) || strings.Contains(output, "tc qdisc") != c.lines || strings.Contains(output, "NaN") {
					t.Errorf("want %q, with lines to paste: %v; the text is\n%s", c.says, c.lines, text)
				}
			}
			for _, id := range Platforms() {
				if screen := screenOf(r, Screen{Platform: id, Page: "report.html"}); strings.Count(screen, "\n") > mostLines ||
					strings.Contains(screen, "\x1b") {
					t.Errorf("the first screen for %s is\n%s", id, screen)
				}
			}
		})
	}
}

func TestWriteAndReadGiveTheSamePage(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "folder")
	if err := Write(dir, sample(t)); err != nil {
		t.Fatal(err)
	}
	if _, _, err := model.Load(filepath.Join(dir, "model.json")); err != nil {
		t.Error(err)
	}
	data, _ := os.ReadFile(filepath.Join(dir, "report.json"))
	written, _ := os.ReadFile(filepath.Join(dir, "report.html"))
	r, err := Read(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	var again bytes.Buffer
	if err := HTML(&again, r); err != nil || !bytes.Equal(again.Bytes(), written) {
		t.Errorf("the pages differ (%v)", err)
	}
}

func TestThePageHasEveryPlotAndStaysSmall(t *testing.T) {
	r := sample(t)
	for i := range 200_000 {
		r.Windows = append(r.Windows, advise.Window{FromS: float64(i), Replay: advise.Size{Bytes: int64(i % 977)}})
	}
	r.Warnings = slices.Repeat([]diag.Warning{{Message: strings.Repeat("cut ", 30)}}, 20_000)
	r.TrustReasons, r.Provenance = r.Warnings[:100], &advise.Provenance{Inputs: make([]advise.Input, 50_000)}
	large := func(n int) [][]float64 { return slices.Repeat([][]float64{slices.Repeat([]float64{-1.234e-5}, n)}, n) }
	r.Fit.Model.Arrivals = model.Arrivals{D0: large(500), Events: slices.Repeat([]model.Event{{D: large(48)}}, 64)}
	_, page := render(t, r)
	if len(page) > 2e6 {
		t.Errorf("the page has %d bytes", len(page))
	}
	all := charts(r)
	for _, c := range all {
		if !strings.Contains(page, `<figure id="`+c.Name+`">`) || c.X.Label == "" || c.Y.Label == "" {
			t.Errorf("%s is not on the page, or lacks a label", c.Name)
		}
	}
	if len(all) != 15 {
		t.Errorf("got %d plots", len(all))
	}
}

func TestTinySharesAreInWords(t *testing.T) {
	for x, want := range map[float64]string{0.25: "25%", 1e-5: "0.001%", 2e-6: "1 in 500,000",
		1e-6: "1 in 1 million", 4e-10: "1 in 2.5 billion", 1e-30: "1e-30"} {
		if got := share(x); got != want {
			t.Errorf("%g: got %s, want %s", x, got, want)
		}
	}
}

func BenchmarkHTML(b *testing.B) {
	r := sample(b)
	b.ReportAllocs()
	for b.Loop() {
		if err := HTML(io.Discard, r); err != nil {
			b.Fatal(err)
		}
	}
}

func TestADeviceThatIsNoWordStaysOutOfTheLines(t *testing.T) {
	for _, device := range []string{"eth0; true", "eth0\nexit", "$(true)"} {
		if got := advised(&advise.Result{Device: device}).Device; got != "" {
			t.Errorf("got %q", got)
		}
	}
}

func TestThePageOpensOnThePlatformThatWasAskedFor(t *testing.T) {
	r := sample(t)
	r.Platform = "junos"
	if _, page := render(t, r); !strings.Contains(page, `id="junos" checked`) || strings.Count(page, " checked>") != 1 {
		t.Error("another tab is open")
	}
}

func TestWithSendersThatReactTheReplayIsTheSpecialists(t *testing.T) {
	r := sample(t)
	r.Reactive, r.Ports = &advise.Reactive{}, []advise.PortTrial{{Name: advise.AdvisedPort, Packets: 9}}
	_, page := render(t, r)
	before, after, _ := strings.Cut(page, `<details id="models"`)
	for _, replayed := range []string{"In a replay", "Today's buffer drops", `id="loss-by-bytes"`} {
		if strings.Contains(before, replayed) {
			t.Errorf("%q comes before the specialist's parts", replayed)
		}
	}
	if !strings.Contains(after, "In a replay") || !strings.Contains(after, `id="loss-by-bytes"`) {
		t.Error("the replay is gone")
	}
}

func TestLinesSetTheSizeThatIsAskedFor(t *testing.T) {
	paste, err := Lines(sample(t), "ios", port.Size{Unit: port.Packets, N: 65})
	if err != nil || !slices.Contains(paste.Lines, " hold-queue 64 out") {
		t.Errorf("got %+v, %v", paste, err)
	}
}
