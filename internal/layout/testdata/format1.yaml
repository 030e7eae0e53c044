format: 1
framing: docsis
pool: {size: 600000B, cell: 208B}
ports:
  - name: wan
    filter: dst net 198.51.100.0/24
    rate: 20M
    queues:
      - {name: voice, dscp: [46, cs5], priority: true, buffer: 16p, loss: 0.01%, max-delay: 10ms, handle: "1:10"}
      - {name: business, dscp: 26, filter: port 443, weight: 3, alpha: 1/2}
      - {name: default, weight: 1, buffer: 400kB, discipline: red, red-max: 90000B, ecn: on}
  - rate: 1G
    queues:
      - discipline: fq_codel
        memory-limit: 4MB
