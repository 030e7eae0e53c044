# Two classes for the sample capture, with the handles of linux.py's tree.
ports:
  - rate: 80M
    queues:
      - {name: first, handle: "1:10", filter: src host 192.0.2.11, weight: 5, buffer: 8p}
      - {name: rest, handle: "1:20", weight: 3, buffer: 10p}
