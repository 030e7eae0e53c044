# A branch router's WAN port: a priority queue for calls, and two classes that share the rest.
# Use it with: pipeline run CAPTURE --layout configs/branch-layout.yaml
format: 1
ports:
  - name: wan
    rate: 50M
    queues:
      - {name: voice, dscp: [ef], priority: true, buffer: 16p, max-delay: 10ms}
      - {name: business, dscp: [af31], filter: src host 192.0.2.11 or src host 192.0.2.12, weight: 3, buffer: 64p}
      - {name: class-default, weight: 1, buffer: 64p}
