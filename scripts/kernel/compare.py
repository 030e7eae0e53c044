#!/usr/bin/env python3
"""Sends a capture through real kernel queues, and compares their drops with the replay's.

Run it as root, with iproute2 and pipeline on the PATH:

  compare.py --rate 50M --buffers 32p,128p,50kB,200kB -- CAPTURE [SELECTION...]

Each queue is set by the lines that `pipeline report --lines` prints, unchanged.
One sender feeds a bridge, which copies every packet to a port for each buffer.
The exit status is 3 if a queue with over 500 drops is more than 10% off.
"""

import argparse
import contextlib
import csv
import decimal
import json
import os
import signal
import struct
import subprocess
import sys
import tempfile
import time

REAL_TIME = ("chrt", "--fifo", "50")
FEWEST_DROPS, TOLERANCE = 500, 0.10
# To an address that the bridge does not know, so that it floods; with the experimental EtherType.
HEADER = bytes.fromhex("020000000002 020000000001 88b5")


def run(*command, **options):
    done = subprocess.run(command, text=True, capture_output=True, **options)
    if done.returncode != 0:
        sys.exit(f"{' '.join(command)}:\n{done.stderr}")
    return done.stdout


def write_pcap(capture, path):
    """Writes the capture's times and lengths as whole frames, which a capture of headers lacks."""
    run("pipeline", "ingest", *capture, "--out", path + ".csv")
    with open(path + ".csv", newline="") as text:
        rows = list(csv.reader(text))[1:]
    packets = sorted(((int(decimal.Decimal(row[0]) * 10**6), max(int(row[1]), 60)) for row in rows), key=lambda p: p[0])
    with open(path, "wb") as pcap:
        pcap.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for time_us, length in packets:
            pcap.write(struct.pack("<IIII", *divmod(time_us, 10**6), length, length) + HEADER.ljust(length, b"\0"))
    return len(packets), max(length for _, length in packets)


@contextlib.contextmanager
def bridge(ports):
    """Yields the prefix of commands for a new namespace, in which `send` leads to each port."""
    name = f"bufferfit-{os.getpid()}"
    run("ip", "netns", "add", name)
    inside = ("ip", "netns", "exec", name)
    try:
        # Nothing but the capture may cross: no IPv6 chatter, and no IGMP from the bridge.
        if os.path.exists("/proc/sys/net/ipv6"):
            run(*inside, "sh", "-c", "echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
        steps = ["link add hop up type bridge mcast_snooping 0"]
        for port, peer in [("enter", "send")] + [(port, port + "-end") for port in ports]:
            steps += [f"link add {port} mtu 9000 type veth peer {peer} mtu 9000", f"link set {port} master hop up", f"link set {peer} up"]
        run(*inside, "ip", "-batch", "-", input="\n".join(steps))
        time.sleep(2)  # the bridge learns of its links' carriers with a delay
        yield inside
    finally:
        run("ip", "netns", "delete", name)


def send_by_tcpreplay(inside, pcap, arrived):
    """Records the packets as they arrive, since tcpreplay adds its own delays to each gap."""
    record = ("tcpdump", "-i", "enter", "-s", "64", "-B", "65536", "-Z", "root", "-w", arrived)
    with subprocess.Popen([*inside, *record], stderr=subprocess.PIPE) as tcpdump:
        try:
            tcpdump.stderr.readline()  # "listening on"
            run(*inside, *REAL_TIME, "tcpreplay", "--preload-pcap", "--timer=nano", "--intf1=send", pcap)
            time.sleep(2)  # tcpdump gets its packets in blocks
        finally:
            tcpdump.terminate()
    seen = json.loads(run("pipeline", "ingest", arrived, "--json"))
    return f"tcpreplay took {seen['duration_s']:.1f} s, and the prediction is for the {seen['packets']:,} packets as they arrived"


def drops(inside, port, sent):
    """Waits for a queue to empty, and returns its drop counter."""
    while True:
        queue = json.loads(run(*inside, "tc", "-s", "-j", "qdisc", "show", "dev", port, "root"))[0]
        if queue["qlen"] == 0:
            break
        time.sleep(0.2)
    if queue["packets"] + queue["drops"] != sent:
        sys.exit(f"{port} saw {queue['packets'] + queue['drops']} of {sent} packets; run it again on a quieter machine")
    return queue["drops"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rate", required=True, help="the link's rate, as pipeline takes it")
    parser.add_argument("--buffers", required=True, type=lambda text: text.split(","), help="sizes such as 64p or 96kB, with commas")
    parser.add_argument("--tcpreplay", action="store_true", help="send with tcpreplay, and predict from what tcpdump saw arrive")
    parser.add_argument("capture", nargs="+", help="the capture, and flags that select one direction")
    args = parser.parse_args()
    if os.geteuid() != 0:
        parser.error("run it as root, since it makes a network namespace")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))

    ports = {f"out{i}": size for i, size in enumerate(args.buffers)}
    with tempfile.TemporaryDirectory() as work, bridge(ports) as inside:
        pcap = os.path.join(work, "frames.pcap")
        sent, longest = write_pcap(args.capture, pcap)
        # The lines make room for a frame of the port's MTU, so that must suit the capture.
        run(*inside, "ip", "-batch", "-", input="".join(f"link set {port} mtu {max(longest - len(HEADER), 1500)}\n" for port in ports))
        link = ("--rate", args.rate, "--one-queue", "--keep-duplicates", "--mtu", "9000")
        run("pipeline", "run", pcap, *link, "--out", work)
        for port, size in ports.items():
            platform = "linux-packets" if size.rstrip("p").isdigit() else "linux"
            lines = run("pipeline", "report", os.path.join(work, "report.json"), "--lines", platform, "--buffer", size)
            run(*inside, "sh", "-e", input=lines, cwd=work, env={**os.environ, "DEV": port})
        if args.tcpreplay:
            offered = os.path.join(work, "arrived.pcap")
            timing = send_by_tcpreplay(inside, pcap, offered)
        else:
            offered = pcap
            timing = run(*inside, *REAL_TIME, sys.executable, os.path.join(os.path.dirname(__file__), "send.py"), pcap, "send").strip()

        print(f"{sent:,} packets at {args.rate}; {timing}\n\n| Buffer | Predicted | Kernel | Difference |\n| --- | ---: | ---: | ---: |")
        missed = False
        for port, size in ports.items():
            predicted = json.loads(run("pipeline", "replay", offered, *link, "--buffer", size, "--json"))["dropped"]
            counted = drops(inside, port, sent)
            difference = (counted - predicted) / max(predicted, 1)
            missed |= max(counted, predicted) > FEWEST_DROPS and abs(difference) > TOLERANCE
            print(f"| {size} | {predicted:,} | {counted:,} | {difference:+.1%} |")
    sys.exit(3 if missed else 0)


if __name__ == "__main__":
    main()
