"""One end of a TCP transfer, or a flood of UDP: transfer.py send|receive|flood ADDRESS SECONDS.

The receiver prints the bits of payload a second, after the first second. The flood prints how long it took.
"""

import socket
import sys
import time

PORT = 5001


def receive(address, seconds):
    with socket.create_server((address, PORT)) as server:
        print("listening", flush=True)
        connection, _ = server.accept()
    connection.settimeout(seconds)
    room, total, marks = bytearray(1 << 20), 0, []
    start = time.monotonic()
    try:
        while time.monotonic() < start + 1 + seconds:
            total += connection.recv_into(room)
            marks.append((time.monotonic() - start, total))
    except TimeoutError:
        pass
    marks = [mark for mark in marks if mark[0] > 1]
    # The median of many stretches is proof against a pause of the machine, and against the stall after a loss.
    quarter = len(marks) // 4
    rates = sorted(8 * (b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(marks, marks[quarter:]) if b[0] > a[0])
    print(rates[len(rates) // 2] if rates else 0)


def send(address, seconds):
    with socket.create_connection((address, PORT), timeout=2 * seconds) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
        block = bytes(1 << 20)
        try:
            while True:
                connection.sendall(block)
        except OSError:
            pass  # the receiver has had enough


def flood(address, seconds):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as wire:
        start = time.monotonic()
        while time.monotonic() < start + seconds:
            wire.sendto(bytes(500), (address, PORT))
        print(time.monotonic() - start)


if __name__ == "__main__":
    {"send": send, "receive": receive, "flood": flood}[sys.argv[1]](sys.argv[2], float(sys.argv[3]))
