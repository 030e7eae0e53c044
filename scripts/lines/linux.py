#!/usr/bin/env python3
"""Pastes the Linux lines of a report, unchanged, in network namespaces of its own: linux.py REPORT.json.

Run it as root, with iproute2 and pipeline on the PATH. The report must be for Ethernet, at a rate that the machine can shape.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile

from common import check, finish, lines, run

HERE = os.path.dirname(os.path.abspath(__file__))
NEAR, FAR, DEVICE, SECONDS = "192.0.2.1", "192.0.2.2", "out", "2"
# What a TCP segment with timestamps has beside its payload: within the MTU, and on Ethernet's wire beyond it.
HEADERS, FRAMING = 52, 38
TREE = f"""
tc qdisc add dev {DEVICE} root handle 1: htb default 20
tc class add dev {DEVICE} parent 1: classid 1:1 htb rate 80mbit
tc class add dev {DEVICE} parent 1:1 classid 1:10 htb rate 50mbit ceil 50mbit burst 30000 cburst 30000
tc class add dev {DEVICE} parent 1:1 classid 1:20 htb rate 30mbit ceil 80mbit prio 2
tc qdisc add dev {DEVICE} parent 1:10 handle 10: pfifo limit 7
tc qdisc add dev {DEVICE} parent 1:20 handle 20: pfifo limit 9
tc filter add dev {DEVICE} parent 1: protocol ip pref 5 u32 match ip dst {FAR}/32 flowid 1:1
tc filter add dev {DEVICE} parent 1:1 protocol ip pref 6 u32 match ip dport 5001 0xffff flowid 1:10
"""


class Link:
    """A veth pair between two namespaces. The near end is the port."""

    def __init__(self, near, far, folder, mtu):
        self.near, self.far, self.folder, self.mtu = near, far, folder, mtu

    def shell(self, text, **variables):
        return run("ip", "netns", "exec", self.near, "sh", "-e", input=text, cwd=self.folder, env={**os.environ, **variables})

    def qdiscs(self):
        return json.loads(self.shell(f"tc -d -s -j qdisc show dev {DEVICE}"))

    def wire_bps(self):
        """Runs a transfer, and returns its rate with all headers and framing."""
        end = (sys.executable, os.path.join(HERE, "transfer.py"))
        with subprocess.Popen(["ip", "netns", "exec", self.far, *end, "receive", FAR, SECONDS], stdout=subprocess.PIPE, text=True) as receiver:
            try:
                receiver.stdout.readline()
                run("ip", "netns", "exec", self.near, *end, "send", FAR, SECONDS)
                return float(receiver.stdout.readline()) * (self.mtu + FRAMING) / (self.mtu - HEADERS)
            finally:
                receiver.kill()


@contextlib.contextmanager
def link(mtu=1500):
    near, far = (f"bufferfit-{os.getpid()}-{end}" for end in ("near", "far"))
    with contextlib.ExitStack() as stack:
        for name in near, far:
            run("ip", "netns", "add", name)
            stack.callback(run, "ip", "netns", "delete", name)
        run("ip", "-n", near, "link", "add", DEVICE, "mtu", str(mtu), "type", "veth", "peer", "in", "mtu", str(mtu), "netns", far)
        for name, device, address in (near, DEVICE, NEAR), (far, "in", FAR):
            run("ip", "-n", name, "address", "add", address + "/24", "dev", device)
            run("ip", "-n", name, "link", "set", device, "up")
        yield Link(near, far, stack.enter_context(tempfile.TemporaryDirectory()), mtu)


def kernel_takes(command):
    with link() as port:
        return port.shell(f"({command}) 2>/dev/null && echo yes || true").strip() == "yes"


def check_rate(port, rate_bps, what, tolerance=0.004):
    error = port.wire_bps() / rate_bps - 1
    check(abs(error) <= tolerance, f"{what}: an offloaded transfer runs at {error:+.2%} of the link's rate")


def check_fifos(report, rate_bps):
    for mtu in 1500, 9000:
        for platform, flags in ("linux", ()), ("linux-packets", ()), ("linux", ("--buffer", "40kB")):
            with link(mtu) as port:
                port.shell(lines(report, platform, *flags), DEV=DEVICE)
                check_rate(port, rate_bps, f"{' '.join((platform, *flags))}, MTU {mtu}")
    for mtu in 9000, 65000:
        with link(mtu) as port:
            port.shell(lines(report, "linux", "--buffer", "2kB"), DEV=DEVICE)
            check(port.wire_bps() > 0, f"a buffer of 2 kB still passes the frames of an MTU of {mtu}")


def tree(port):
    """Returns the port's qdiscs, classes and filters, without what the kernel counts or numbers for itself."""
    shown = port.shell("; ".join(f"tc {kind} show dev {DEVICE} {parent}" for kind, parent in
                                 [("qdisc", ""), ("class", ""), ("filter", "parent 1:"), ("filter", "parent 1:1")]))
    return sorted(re.sub(r"refcnt \d+|direct_packets_stat \d+|\b80\d\b", "", line) for line in shown.splitlines())


def rebuilt(record):
    """Turns the record of an htb tree with pfifo leaves and u32 filters back into commands, as its owner would."""
    commands = [f"qdisc replace dev {DEVICE} root handle {handle} htb default {default}"
                for handle, default in re.findall(r"qdisc htb (\S+) root .* default (\S+)", record)]
    classes = re.findall(r"class htb (\S+) (?:root|parent (\S+)) (?:leaf \S+ )?(prio \d+)?.*?(rate \S+ ceil \S+) .*?burst (\w+)\S* .*?cburst (\w+)", record)
    commands += [f"class add dev {DEVICE} parent {parent or '1:'} classid {name} htb {rates} burst {burst} cburst {cburst} {prio}"
                 for name, parent, prio, rates, burst, cburst in sorted(classes, key=lambda c: c[1])]
    commands += [f"qdisc add dev {DEVICE} parent {parent} handle {handle} pfifo limit {limit}"
                 for handle, parent, limit in re.findall(r"qdisc pfifo (\S+) parent (\S+) limit (\d+)", record)]
    for parent, filters in re.findall(r"^parent (\S+)\n((?:(?:filter|  ).*\n)*)", record, re.MULTILINE):
        commands += [f"filter add dev {DEVICE} parent {parent} {kind} u32 match u32 0x{value} 0x{mask} at {offset} flowid {flow}"
                     for kind, flow, value, mask, offset in re.findall(r"(protocol \S+ pref \d+) .*flowid (\S+).*\n  match (\w+)/(\w+) at (\d+)", filters)]
    return "".join(f"tc {command}\n" for command in commands)


def check_saving(report):
    with link() as port:
        port.shell(TREE)
        before = tree(port)
        for _ in range(2):  # a second paste must not spoil the record
            port.shell(lines(report, "linux", "--device", DEVICE))
        check([q["kind"] for q in port.qdiscs()] == ["tbf"], "the lines replace an htb tree")
        with open(os.path.join(port.folder, "tc-before.txt")) as record:
            port.shell(rebuilt(record.read()))
        # tc prints a burst rounded to its clock's tick.
        after, before = ([re.sub(r"burst \S+", "", line) for line in shown] for shown in (tree(port), before))
        check(after == before, "the tree, with its filters, is built again from the saved record alone")


def check_leaf(report, platform, kind, *flags):
    with link() as port:
        port.shell(TREE)
        others = [line for line in tree(port) if "1:10 " not in line or line.startswith("filter")]
        port.shell(lines(report, platform, "--leaf", "--device", DEVICE, *flags), CLASS="1:10")
        kept = set(others) <= set(tree(port))
        moved = port.wire_bps() > 0
        leaf = next(q for q in port.qdiscs() if q.get("parent") == "1:10")
        check(kept and moved and leaf["kind"] == kind and leaf["packets"] > 100, f"--leaf puts {kind} in one class, which carries the transfer, and leaves the rest")


def check_managed(report, rate_bps, kind):
    with link() as port:
        for other in ("linux-packets",), ("linux", "--discipline", kind), ("linux", "--discipline", kind):
            port.shell(lines(report, *other, "--device", DEVICE))
        check([q["kind"] for q in port.qdiscs()] == ["tbf", kind], f"{kind} goes under the shaper, after other lines and after itself")
        check_rate(port, rate_bps, kind)
    check_leaf(report, "linux", kind, "--discipline", kind)


def check_red_weights(report):
    # The first three are package port's defaults, as its lines' test has them. The last is the most that the kernel takes there.
    cases = [("--buffer 400kB", 5), ("--red-min 5kB --red-max 15kB --buffer 60kB", 3), ("--red-min 100kB --red-max 300kB --buffer 1MB", 7),
             ("--red-weight 0.001953125 --buffer 400kB", 9), ("--red-weight 0.25 --buffer 400kB", 2), ("--buffer 40MB", 7)]
    with link() as port:
        for flags, halvings in cases:
            port.shell(lines(report, "linux", "--device", DEVICE, "--discipline", "red", *flags.split()))
            got = port.qdiscs()[1]["options"]["ewma"]
            check(got == halvings, f"RED with {flags} has the weight 2^-{got}")


def check_managed_options(report):
    with link() as port:
        port.shell(lines(report, "linux", "--device", DEVICE, *"--discipline red --red-max 90MB --red-probability 0.01 --buffer 400MB --ecn on".split()))
        check(port.qdiscs()[1]["options"].get("ecn"), "RED takes ECN, and a slope that is too gentle for tc")
        port.shell(lines(report, "linux", "--device", DEVICE, *"--discipline fq_codel --memory-limit 4MB --ecn off".split()))
        options = port.qdiscs()[1]["options"]
        check(options["memory_limit"] == 4e6 and not options.get("ecn"), "fq_codel takes its memory limit, and noecn")


def check_cake(report, rate_bps):
    with link() as port:
        port.shell(TREE + lines(report, "linux", "--device", DEVICE, "--discipline", "cake"))
        (cake,) = port.qdiscs()
        check(cake["kind"] == "cake" and cake["options"]["diffserv"] == "diffserv3", "CAKE replaces an htb tree")
        check_rate(port, rate_bps, "CAKE")


def check_classes(report):
    """The report's layout has the handles of TREE."""
    with open(report) as text:
        queues = json.load(text)["layout"]["queues"]
    with link() as port:
        port.shell(TREE)
        classes = [line for line in tree(port) if not line.startswith("qdisc")]
        port.shell(lines(report, "linux", "--device", DEVICE))
        limits = {q["parent"]: q["options"]["limit"] for q in port.qdiscs() if "parent" in q}
        kept = len(classes) == len([line for line in tree(port) if not line.startswith("qdisc")])
        check(kept and port.wire_bps() > 0 and limits == {q["handle"]: q["advised"]["packets"] - 1 for q in queues}, f"each class gets its limit: {limits}")


def check_policer(report, rate_bps):
    policer = lines(report, "linux", "--device", DEVICE, "--discipline", "policer", "--buffer", "100kB")
    for mtu in 1500, 9000:
        with link(mtu) as port:
            port.shell(TREE.replace("50mbit", "1gbit") + policer + policer)
            filters = port.shell(f"tc filter show dev {DEVICE} egress").count("police")
            check(filters == 1 and port.qdiscs()[0]["kind"] == "htb" and port.wire_bps() > 0, f"a policer pasted twice is one, keeps the tree, and passes TCP, MTU {mtu}")
    with link() as port:
        port.shell(policer)
        seconds = float(port.shell(f"{sys.executable} {HERE}/transfer.py flood {FAR} 0.5"))
        sent = json.loads(port.shell(f"ip -s -j link show dev {DEVICE}"))[0]["stats64"]["tx"]
        error = (sent["bytes"] + 24 * sent["packets"]) / (100e3 + seconds * rate_bps / 8) - 1
        check(abs(error) < 0.01, f"of a flood of UDP, the policer passes its burst and its rate, {error:+.2%}")
    with link() as port:
        shown = port.shell(f"tc qdisc add dev {DEVICE} ingress\n({policer}) 2>/dev/null || true\ntc filter show dev {DEVICE} ingress")
        check("police" not in shown, "beside an ingress qdisc, the policer does not land on what comes in")


def main(report):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    with open(report) as text:
        result = json.load(text)
    rate_bps = result["rate_bps"]
    print("Linux", os.uname().release + ",", run("tc", "-V").strip())
    if "layout" in result:
        check_classes(report)
        finish()
    check_fifos(report, rate_bps)
    check_saving(report)
    check_leaf(report, "linux", "bfifo")
    check_leaf(report, "linux-packets", "pfifo")
    if not kernel_takes(f"tc qdisc add dev {DEVICE} root fq_codel && tc qdisc replace dev {DEVICE} root red limit 400000 avpkt 1000 && tc actions add action police rate 1mbit burst 9000"):
        print("not run: RED, fq_codel, CAKE and the policer, which this kernel lacks; see the script 'emulated'")
        finish()
    check_managed(report, rate_bps, "fq_codel")
    check_managed(report, rate_bps, "red")
    check_red_weights(report)
    check_managed_options(report)
    check_cake(report, rate_bps)
    check_policer(report, rate_bps)
    finish()


if __name__ == "__main__":
    if len(sys.argv) != 2 or os.geteuid() != 0:
        sys.exit(__doc__)
    main(os.path.abspath(sys.argv[1]))
