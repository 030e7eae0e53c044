package device

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bufferfit/bufferfit/internal/layout"
	. "github.com/bufferfit/bufferfit/internal/testmodels"
)

func sample(name string) string { return string(Must(os.ReadFile("testdata/" + name))) }

// described is a port's layout, with a line for each warning.
func described(text, name string) string {
	ports, err := Read([]byte(text))
	if err != nil {
		return err.Error()
	}
	f, err := Pick(ports, name)
	if err != nil {
		return err.Error()
	}
	all := f.YAML()
	for _, w := range f.Warnings {
		all += w.Code + ": " + w.Message + "\n"
	}
	return all
}

func wantAll(t *testing.T, got string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Errorf("there is no %q in\n%s", want, got)
		}
	}
}

func TestAPolicyIsRead(t *testing.T) {
	wantAll(t, described(sample("policy.txt"), "gi0/0/1"), `framing: none
ports:
  - name: GigabitEthernet0/0/1
    rate: 50M
    queues:
      - {name: VOICE, dscp: [40,46,34], priority: true, buffer: 513p, counted: {packets: 9003, drops: 3}}
      - {name: BACKUP, weight: 10, buffer: 90000B, counted: {packets: 700, drops: 0}}
      - {name: BUSINESS, dscp: [16,17,19,20,21,22,23], weight: 30, buffer: 129p, discipline: red, red-min: 30000, red-max: 60000, `+
		`red-probability: 0.1, red-weight: 0.0625, counted: {packets: 2000, drops: 20}}
      - {name: class-default, weight: 40, buffer: 65p, counted: {packets: 51000, drops: 1000}}
`, "not_modelled: the class BACKUP matches by access-group name BACKUP-HOSTS")
	wantAll(t, described(sample("policy.txt"), "Te0/1/0"), "rate: 8M",
		"buffer: 250000B, discipline: policer, counted: {packets: 1010, drops: 10}")
	wantAll(t, described(sample("policy.txt"), "Fa0/2"), "rate: 10M", "buffer: 41p, counted: {packets: 5012, drops: 12}", "runs at 100 Mb/s")
	wantAll(t, described(sample("policy.txt"), ""), "it has 3 ports (GigabitEthernet0/0/1, ")
	wantAll(t, described(sample("policy.txt"), "Gi0/0/11"), "Gi0/0/11 is not among its ports")
	wantAll(t, described(strings.Replace(sample("policy.txt"), "access-group name BACKUP-HOSTS", "vlan  20", 1), "Gi0/0/1"),
		`BACKUP, filter: "vlan 20"`)
	wantAll(t, described("Service-policy output: P\nClass-map: class-default (match-any)\ngw#show run\n queue-limit 9 packets", ""),
		"no_limit")
	cut, _, _ := strings.Cut(sample("policy.txt"), "Class-map: BUSINESS")
	wantAll(t, described(cut, ""), "ends before its class-default")
}

func TestHTBReadsAlikeAsJSONAndAsText(t *testing.T) {
	for _, name := range []string{"htb.json", "htb.txt"} {
		wantAll(t, described(sample(name), "wan"), `framing: ethernet
ports:
  - name: wan
    rate: 20M
    queues:
      - {name: "1:10", dscp: [46], priority: true, buffer: 21p, handle: "1:10", counted: {packets: 0, drops: 0}}
      - {name: "1:20", filter: "(dst net 10.1.0.0/16 and dst port 443 and proto 6)", weight: 75, buffer: 60000B, handle: "1:20", counted: {packets: 0, drops: 0}}
      - {name: "1:30", weight: 25, buffer: 1001p, handle: "1:30", counted:`)
		wantAll(t, described(sample(name), "lan"), "framing: none", "rate: 8M", "buffer: 30p, discipline: shaper, burst: 4")
	}
}

// This kernel's tc could not print these, so they follow iproute2's source.
func TestOtherQdiscs(t *testing.T) {
	const tbf = `{"kind":"tbf","handle":"1:","root":true,"options":{"rate":1250000,"burst":5000,"lat":40000},"packets":990,"drops":10}`
	for text, want := range map[string][]string{
		`[` + tbf + `]`: {"rate: 10M", "buffer: 55000B, discipline: shaper, burst: 5000, counted: {packets: 1000, drops: 10}"},
		`[` + tbf + `,{"kind":"red","handle":"2:","parent":"1:1","options":{"limit":400000,"min":30000,"max":90000,"ecn":true,"ewma":5,"probability":0.05}}]`: {
			"buffer: 400000B, discipline: red, red-min: 30000, red-max: 90000, red-probability: 0.05, red-weight: 0.03125, ecn: on",
		},
		`[{"kind":"cake","handle":"8001:","root":true,"options":{"bandwidth":2500000,"diffserv":"besteffort","rtt":100000,"raw":false,"atm":"atm","overhead":40},
		"packets":7,"drops":1,"tins":[{"drops":99}]}]`: {`framing: "overhead 40 atm"`, "rate: 20M",
			"discipline: cake, counted: {packets: 8, drops: 1}", "CAKE with besteffort"},
		"qdisc cake 8001: dev wan root refcnt 2 bandwidth 18Mbit diffserv3 " +
			"triple-isolate nonat rtt 100ms noatm overhead 18 mpu 64 memlimit 8Mb": {
			`framing: "overhead 18 mpu 64"`, "rate: 18M", "buffer: 8388608B, discipline: cake",
		},
		"qdisc fq_codel 0: dev eth0 root refcnt 2 limit 10240p flows 1024 quantum 1514 target 20ms interval 100ms memory_limit 4Mb": {
			"buffer: 10240p, discipline: fq_codel, ecn: off, memory-limit: 4194304", "no_rate", "a target of 20 ms",
		},
		`[{"kind":"mq","handle":"0:","root":true,"packets":30,"drops":3},{"kind":"pfifo_fast","handle":"0:","parent":":1","packets":30}]`: {"mq over 1 queue", "no_limit"},
		`[{"kind":"sfq","handle":"1:","root":true,"options":{"limit":127}}]`:                                                              {"has the qdisc sfq"},
		`[{"kind":"htb","handle":"1:","root":true,"options":{"default":"0x1"}},{"kind":"pfifo","handle":"2:","parent":"1:1","options":{"limit":9}}]`: {
			"buffer: 10p", "whose rates and priorities are in its classes",
		},
		`[{"kind":"htb","handle":"1:","root":true,"options":{"default":"0x2","direct_qlen":9}}]
		[{"class":"htb","handle":"1:9","root":true,"rate":125000,"ceil":125000},{"class":"htb","handle":"1:1","parent":"1:9","prio":0,"rate":1,"ceil":1000},
		 {"class":"htb","handle":"1:2","parent":"1:9","prio":0,"rate":1,"ceil":125000,"stats":{"packets":5,"drops":1}}]
		[{"parent":"1:","pref":1,"kind":"flower","options":{"classid":"1:1","keys":{"eth_type":"ipv4","ip_proto":"udp","dst_port":53}}},
		 {"parent":"1:","pref":2,"kind":"flower","options":{"classid":"1:1","keys":{"eth_type":"ipv4","ip_tos":"0xb8/fc"}}},
		 {"parent":"1:","pref":3,"kind":"fw","options":{"classid":"1:1"}}]`: {
			"rate: 1M", `dscp: [46], filter: "(udp and dst port 53)"`, "{packets: 6, drops: 1}", "a ceil of 8 kb/s", "a filter of the kind fw",
		},
		`[{"kind":"noqueue","handle":"0:","root":true}]`: {"noqueue holds no packets"},
		"\n[" + tbf:      {"line 2: the JSON that starts here is cut short"},
		`[{"kind":tbf}]`: {"without -j"},
		"hello":          {"it is no output of"},
	} {
		wantAll(t, described(text, ""), want...)
	}
}

func TestAPasteReadsAsTheOriginal(t *testing.T) {
	eachLine := func(change func(number int, line string) string) func(string) string {
		return func(text string) string {
			lines := strings.Split(text, "\n")
			for i := range lines {
				lines[i] = change(i, lines[i])
			}
			return strings.Join(lines, "\n")
		}
	}
	wrapped := func(columns int) func(string) string {
		return eachLine(func(_ int, line string) string {
			var parts []string
			for part := range slices.Chunk([]byte(line), columns) {
				parts = append(parts, string(part))
			}
			return strings.Join(parts, "\n")
		})
	}
	paged := func(mark string) func(string) string {
		return eachLine(func(number int, line string) string { return map[bool]string{true: mark}[number%7 == 6] + line })
	}
	for name, paste := range map[string]func(string) string{
		"CRLF":       eachLine(func(_ int, line string) string { return line + "\r" }),
		"no indents": eachLine(func(_ int, line string) string { return strings.TrimSpace(line) }),
		"colours":    eachLine(func(_ int, line string) string { return "\x1b[0m" + strings.ReplaceAll(line, "  ", "\u00a0 ") }),
		"prompts":    func(text string) string { return "[root@gw ~]# date\n" + text + "[root@gw ~]# " },
		"wiped":      paged(" --More-- \b\b\b\b\b\b\b\b\b        \b\b\b\b\b\b\b\b\b"),
		"copied":     paged(" --More-- \n"),
		"64 columns": wrapped(64), "80 columns": wrapped(80), "73 columns": wrapped(73),
	} {
		for file, device := range map[string]string{"policy.txt": "Gi0/0/1", "htb.json": "wan", "htb.txt": "wan"} {
			if got, want := described(paste(sample(file)), device), described(sample(file), device); got != want {
				t.Errorf("%s with %s: got\n%s\nwant\n%s", file, name, got, want)
			}
		}
	}
}

func TestTheDifferenceOfTwoOutputs(t *testing.T) {
	at := func(sent, drops int) layout.File {
		return Must(Read(fmt.Appendf(nil, "qdisc pfifo 1: root limit 9p\n Sent 0 bytes %d pkt (dropped %d,", sent, drops)))[0]
	}
	if moved, err := at(1500, 30).CountedSince(at(500, 10)); err != nil || moved != (layout.Counts{Packets: 1020, Drops: 20}) {
		t.Errorf("got %v and %v", moved, err)
	}
	for want, before := range map[string]layout.File{"gone down": at(1400, 31),
		"not moved": at(1500, 30), "same port": Must(Read([]byte(sample("policy.txt"))))[0]} {
		if _, err := at(1500, 30).CountedSince(before); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// Whatever is read is a layout, which reads back from both its forms.
func FuzzRead(f *testing.F) {
	for _, path := range Must(filepath.Glob("testdata/[hp]*")) {
		f.Add(Must(os.ReadFile(path)))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		ports, err := Read(text)
		if err != nil {
			return
		}
		for _, p := range ports {
			if p.RateBPS() == 0 {
				p.SetRate(1e6)
			}
			for _, written := range []string{p.String(), p.YAML()} {
				if again, err := layout.Parse([]byte(written)); err != nil || again.YAML() != p.YAML() {
					t.Errorf("%s: %v", written, err)
				}
			}
		}
	})
}
