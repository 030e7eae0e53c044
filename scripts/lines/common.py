"""What the checks of the lines share: running commands, asking pipeline for lines, and the verdicts."""

import subprocess
import sys

failures = []


def run(*command, **options):
    done = subprocess.run(command, text=True, capture_output=True, **options)
    if done.returncode != 0:
        sys.exit(f"{' '.join(command)}:\n{options.get('input', '')}{done.stderr}")
    return done.stdout


def lines(report, platform, *flags):
    return run("pipeline", "report", report, "--lines", platform, *flags)


def check(holds, what):
    print("ok    " if holds else "FAILED", what, flush=True)
    if not holds:
        failures.append(what)


def finish():
    sys.exit(3 if failures else 0)
