#!/usr/bin/env python3
"""Compiles the ns-3 lines, unchanged, and compares the drops that ns-3 counts with the replay's.

Needs pipeline on the PATH, g++, pkg-config, and Debian's libns3-dev, libgsl-dev and libsqlite3-dev.
"""

import json
import os
import random
import tempfile

from common import check, finish, lines, run

HERE = os.path.dirname(os.path.abspath(__file__))
RATE_BPS, BUFFER, LOAD, PACKETS = 50e6, "16p", 0.95, 20_000
ETHERNET_HEADER, FRAMING = 14, 38
# Lengths of IP packets.
TRAFFIC = {"short frames": [46], "mixed frames": [46, 52, 576, 1500], "full frames": [1500], "jumbo frames": [1500, 9000]}


def arrivals(lengths):
    """Yields the microseconds and lengths of Poisson arrivals."""
    draw, time_us = random.Random(1), 0
    mean_gap_us = 8e6 * (sum(lengths) / len(lengths) + FRAMING) / RATE_BPS / LOAD
    for _ in range(PACKETS):
        time_us += draw.expovariate(1 / mean_gap_us)
        yield round(time_us), draw.choice(lengths)


def main(work):
    libraries = run("pkg-config", "--cflags", "--libs", "ns3-internet", "ns3-point-to-point").split()
    print("ns-3", run("pkg-config", "--modversion", "ns3-core").strip())
    capture, program, compiled = os.path.join(work, "capture.txt"), os.path.join(work, "link"), None
    link = ("--rate", f"{RATE_BPS:.0f}", "--framing", "ethernet", "--mtu", "9000")
    for name, lengths in TRAFFIC.items():
        packets = list(arrivals(lengths))
        with open(capture, "w") as text:
            text.writelines(f"{time_us / 1e6:.6f} {length + ETHERNET_HEADER}\n" for time_us, length in packets)
        run("pipeline", "run", capture, *link, "--out", work)
        pasted = lines(os.path.join(work, "report.json"), "ns-3", "--buffer", BUFFER)
        if pasted != compiled:
            with open(os.path.join(work, "lines.h"), "w") as header:
                header.write(pasted)
            run("g++", "-std=c++17", "-I", work, os.path.join(HERE, "ns3.cc"), "-o", program, *libraries)
            compiled = pasted
        counted = int(run(program, input="".join(f"{time_us} {length}\n" for time_us, length in packets)))
        predicted = json.loads(run("pipeline", "replay", capture, *link, "--buffer", BUFFER, "--json"))["dropped"]
        check(predicted > 100 and abs(counted - predicted) <= 0.02 * predicted, f"{name}: ns-3 drops {counted}, and the replay {predicted}")
    finish()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder)
