#!/usr/bin/env python3
"""Times pipeline beside whichever peers are installed, and prints a Markdown table.

    scripts/compare/compare.py GAPS CAPTURE [TIMES...]

GAPS is text with one interarrival time a line, and CAPTURE an uncompressed pcap.
The peers are mapfit (Rscript), hmmlearn (the interpreter in $PYTHON), capinfos and tshark.
With TIMES, a second table has a run on the capture repeated so many times.
"""
import collections
import json
import os
import pathlib
import re
import statistics
import subprocess
import sys
import tempfile
import time

HERE = pathlib.Path(__file__).resolve().parent
ROOT = HERE.parent.parent
BUILDS = {"AVX2": [], "pure Go": ["-tags", "purego"]}
ROUNDS, SHORT_REPEATS = 3, 7


def measure(*command, repeats=1):
    """Returns the median seconds, the peak megabytes and the last output."""
    seconds, peak = [], 0
    for _ in range(repeats):
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise OSError(f"{command[0]} failed")
        seconds.append(time.perf_counter() - start)
        peak = max(peak, usage.ru_maxrss * 1024 / 1e6)
    return statistics.median(seconds), peak, output


def peer(name, *command, repeats=1):
    try:
        return measure(*command, repeats=repeats)
    except OSError:
        print(f"{name} is absent, or failed: its rows have no ratio.", file=sys.stderr)
        return None


def our_fits(binary, tags, gaps):
    fit = [binary, "fit", gaps, "--gaps", "--method", "map", "--threads", 1, "--json", "--out", binary.with_suffix(".json")]
    few, many = (measure(*fit, "--restarts", 1, "--tolerance", 0, "--iterations", n) for n in (10, 1010))
    whole = measure(*fit)
    bench = measure("go", "test", *tags, "./fithmm", "-run", "^$", "-bench", "Iteration", "-cpu", 1)[2]
    return {
        "iteration": (many[0] - few[0]) / 1000 / json.loads(few[2])["packets"] * 1e9,
        "fit": whole[0], "likelihood": json.loads(whole[2])["log_likelihood_per_packet"],
        "baum_welch": float(re.search(r"([\d.]+) ns/packet", bench)[1]),
    }


def their_fits(gaps):
    figures = {}
    if found := peer("mapfit", "Rscript", HERE / "mapfit.R", gaps):
        figures["iteration"], figures["fit"], figures["likelihood"] = map(float, found[2].split()[-3:])
    if found := peer("hmmlearn", os.environ.get("PYTHON", sys.executable), HERE / "baumwelch.py"):
        figures["baum_welch"] = float(found[2])
    return figures


def our_runs(binary, _, capture):
    run = [binary, "run", capture, "--load", 0.5, "--out", binary.parent / "report"]
    ingest, recorded, reacting = measure(binary, "ingest", capture, repeats=SHORT_REPEATS), measure(*run, "--senders", "recorded"), measure(*run)
    brief = measure(*run[:-2], "--brief")
    return {"ingest": ingest[0], "brief": brief[0], "recorded": recorded[0], "run": reacting[0], "memory": reacting[1]}


def their_runs(capture):
    figures = {}
    if found := peer("tshark", "tshark", "-n", "-q", "-z", "io,stat,0.001", "-r", capture):
        figures |= {"brief": found[0], "recorded": found[0], "run": found[0], "memory": found[1]}
    if found := peer("capinfos", "capinfos", "-c", "-d", "-u", capture, repeats=SHORT_REPEATS):
        figures["ingest"] = found[0]
    return figures


def compare(gaps, capture, folder):
    """Returns the medians of the peers and of each build. They take turns, since a machine's speed drifts."""
    for name, tags in BUILDS.items():
        measure("go", "build", *tags, "-o", folder / name, "./cmd/pipeline")
    samples = collections.defaultdict(lambda: collections.defaultdict(list))
    for theirs, ours, path in [(their_fits, our_fits, gaps), (their_runs, our_runs, capture)]:
        for _ in range(ROUNDS):
            for name in ["peers", *BUILDS]:
                for key, value in (theirs(path) if name == "peers" else ours(folder / name, BUILDS[name], path)).items():
                    samples[name][key].append(value)
    return [{key: statistics.median(values) for key, values in samples[name].items()} for name in ["peers", *BUILDS]]


def print_scaling(capture, all_times, folder):
    binary, repeated = folder / "pipeline", folder / "repeated.pcap"
    measure("go", "build", "-o", binary, "./cmd/pipeline")
    print("\n| Packets | `run` | With a layout, `--brief` | Senders react |\n| ---: | ---: | ---: | --- |")
    for times in all_times:
        measure("go", "run", HERE / "repeat.go", capture, times, repeated)
        seconds, megabytes, output = measure(binary, "run", repeated, "--load", 0.5, "--out", folder / "report", "--json")
        report = json.loads(output)
        layout_s, layout_mb, _ = measure(binary, "run", repeated, "--load", 0.5, "--brief", "--layout", ROOT / "configs/branch-layout.yaml")
        reacting = "no" if not report["reactive"] else "in a window" if "window" in report["reactive"] else "in all"
        print(f"| {report['queue']['packets']:,} | {seconds:.1f} s, {megabytes:,.0f} MB | {layout_s:.1f} s, {layout_mb:,.0f} MB | {reacting} |", flush=True)


def beside(our_cost, their_cost):
    return f" ({our_cost / their_cost:.2f} of it)" if their_cost < 12 * our_cost else f" ({their_cost / our_cost:,.0f} times faster)"


def main(gaps, capture, *all_times):
    gaps, capture = os.path.abspath(gaps), os.path.abspath(capture)
    with tempfile.TemporaryDirectory() as folder:
        peers, *builds = compare(gaps, capture, pathlib.Path(folder))
    print("| Work | Peer | " + " | ".join(BUILDS) + " |\n| --- | --- | --- | --- |")
    for key, work, name, form in [
        ("iteration", "One EM iteration, 4-state MAP, one thread", "mapfit", "{:,.1f} ns a packet"),
        ("fit", "The whole 4-state fit, one thread", "mapfit's `erhmm(4)`", "{:.2f} s"),
        ("likelihood", "Its log-likelihood a gap", "the same", "{:.4f}"),
        ("baum_welch", "One Baum-Welch iteration, one thread", "hmmlearn", "{:,.1f} ns a packet"),
        ("ingest", "`ingest`", "capinfos", "{:.3f} s"),
        ("brief", "`run --brief`", "tshark", "{:.2f} s"),
        ("recorded", "`run --senders recorded`", "tshark", "{:.2f} s"),
        ("run", "`run`, with senders that react", "tshark", "{:.2f} s"),
        ("memory", "Its peak memory", "tshark", "{:.0f} MB"),
    ]:
        cells = [f"{name}: {form.format(peers[key]) if key in peers else 'absent'}"]
        for build in builds:
            cells.append(form.format(build[key]) + (beside(build[key], peers[key]) if key in peers and key != "likelihood" else ""))
        print(f"| {work} | " + " | ".join(cells) + " |", flush=True)
    if all_times:
        with tempfile.TemporaryDirectory() as folder:
            print_scaling(capture, all_times, pathlib.Path(folder))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
