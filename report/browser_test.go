package report

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/bufferfit/bufferfit/advise"
	"github.com/bufferfit/bufferfit/diag"
	"github.com/bufferfit/bufferfit/internal/units"
)

// A browser fails its test at the end if a page wrote to the console or asked for anything.
type browser struct {
	ctx context.Context
	t   *testing.T
}

func newBrowser(t *testing.T) browser {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("there is no chromium on the PATH")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path),
		chromedp.DisableGPU, chromedp.StartTimeout(2*time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	var mu sync.Mutex
	var faults []string
	listen := func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *network.EventRequestWillBeSent:
			if e.Type != network.ResourceTypeDocument || !strings.HasSuffix(e.Request.URL, "/report.html") {
				faults = append(faults, "a request for "+e.Request.URL)
			}
		case *runtime.EventExceptionThrown:
			faults = append(faults, fmt.Sprintf("an exception: %+v", e.ExceptionDetails.Exception))
		case *runtime.EventConsoleAPICalled:
			faults = append(faults, "a call of console."+string(e.Type))
		case *log.EventEntryAdded:
			faults = append(faults, e.Entry.Text)
		}
	}
	ctx, stopClock := context.WithTimeout(context.Background(), 4*time.Minute)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(listen))
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		stopClock()
		mu.Lock()
		defer mu.Unlock()
		for _, fault := range faults {
			t.Error(fault)
		}
	})
	return browser{ctx, t}
}

func (b browser) check(_ any, err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	b.check(nil, chromedp.Do(b.ctx, steps...))
}

func (b browser) open(r *advise.Result, width int64) {
	b.t.Helper()
	dir := b.t.TempDir()
	b.check(nil, Write(dir, r))
	b.do(chromedp.EmulateViewport(width, 800), chromedp.Navigate("file://"+filepath.ToSlash(filepath.Join(dir, "report.html"))))
}

func (b browser) eval(expression string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	b.check(nil, err)
	return strings.ReplaceAll(text, "\u00a0", " ")
}

func (b browser) holds(expression string) {
	b.t.Helper()
	if b.eval(expression) != "true" {
		b.t.Errorf("false: %s", expression)
	}
}

// shows looks only at the text that can be seen.
func (b browser) shows(selector, want string) {
	b.t.Helper()
	if got := b.eval(fmt.Sprintf("document.querySelector(%q).innerText", selector)); !strings.Contains(got, want) {
		b.t.Errorf("%s shows %q, want %q", selector, got, want)
	}
}

func (b browser) enter(selector string, size int64) {
	b.t.Helper()
	b.eval(fmt.Sprintf("document.querySelector(%q).select()", selector))
	b.do(chromedp.SendKeys(chromedp.CSS(selector), fmt.Sprint(size)))
}

func TestInABrowser(t *testing.T) {
	shared, r := newBrowser(t), sample(t)
	try := func(name string, test func(browser)) {
		t.Run(name, func(t *testing.T) { test(browser{shared.ctx, t}) })
	}

	try("the answer is on the first screen", func(b browser) {
		b.open(r, 1280)
		b.shows("#packets", units.Count(r.Recommendation.Packets))
		b.shows("#bytes", units.Bytes(r.Recommendation.Bytes))
		b.shows("#delay", units.Seconds(r.Recommendation.DelayS))
		b.shows("#trust", sentence(string(r.Trust)))
		b.holds(`document.querySelector(".paste").getBoundingClientRect().bottom < innerHeight`)
		b.shows(".tabs", "tc qdisc replace")
		b.do(chromedp.Click(chromedp.CSS("label[for=ios]")))
		b.shows(".tabs", fmt.Sprintf("hold-queue %d out", r.Recommendation.Packets-1))
		b.holds(`!document.querySelector(".tabs").innerText.includes("tc qdisc")`)
	})

	try("the control reads off any size", func(b browser) {
		const field, output = "#packets-control [type=number]", "#packets-control output"
		b.open(r, 1280)
		b.shows(output, "drops none of")
		b.enter(field, r.Current.Packets)
		b.shows(output, "drops "+share(r.Current.Loss.Replay)+" of")
		// The cursor is on the plot's own line for today's buffer.
		b.holds(`[...document.querySelectorAll("#loss-by-packets [style*='dasharray:3,2']")].some(
			(guide) => Math.abs(guide.getBBox().x - document.querySelector("#loss-by-packets .cursor").getBBox().x) < 0.5)`)
		b.enter(field, r.Current.Packets+1)
		b.shows(output, "drops about 1.5")
		b.enter(field, 1e9)
		b.shows(output, "off the plot")

		b.do(chromedp.SendKeys(chromedp.CSS("#bytes-control [type=range]"), kb.Home))
		smallest := r.Evidence.LossByBytes[0]
		b.shows("#bytes-control output", "drops "+share(smallest.Replay)+" of")
		b.holds(fmt.Sprintf(`document.querySelector("#bytes-control [type=number]").value == %d`, smallest.Size))
	})

	try("names stay text", func(b browser) {
		const name = `</title></script><img src=x onerror=console.error(1)>"'&amp;`
		hostile := sample(t)
		hostile.Captures, hostile.Queue.Name, hostile.OtherQueues[0].Flag = []string{name}, name, name
		hostile.Warnings = []diag.Warning{{Code: name, Message: name, Remedy: name}}
		hostile.Traffic.Bursts[0].Senders[0].Address, hostile.Traffic.Bursts[1].Filter = name, name
		b.open(hostile, 360)
		for _, selector := range []string{"#answer", ".bursts li", ".bursts li + li pre", "#capture ul", "#capture code"} {
			b.shows(selector, name)
		}
		b.holds(`document.images.length == 0 && document.title.endsWith("&amp;")`)
	})

	try("it fits a phone, in the dark and in print", func(b browser) {
		const background, ink = "getComputedStyle(document.body).backgroundColor", `getComputedStyle(document.querySelector(".chart text")).fill`
		b.open(r, 340)
		b.holds("document.documentElement.scrollWidth <= innerWidth")
		light := []string{b.eval(background), b.eval(ink)}
		dark := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}}}
		b.check(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, dark))
		if slices.Contains(light, b.eval(background)) || slices.Contains(light, b.eval(ink)) {
			b.t.Errorf("the dark page keeps one of %v", light)
		}
		dark.Media = "print"
		b.check(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, dark))
		b.holds(fmt.Sprintf("%s == %q", ink, light[1]))
		b.shows(".tabs", "DropTailQueue")
		b.check(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{}))
	})

	try("the plots show without scripts", func(b browser) {
		b.check(chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true}))
		b.open(r, 1280)
		b.holds(fmt.Sprintf(`[...document.querySelectorAll(".chart")].filter((c) => c.clientHeight > 200).length == %d`, len(charts(r))))
		b.holds(`[...document.querySelectorAll(".control")].every((c) => c.hidden)`)
	})
}
