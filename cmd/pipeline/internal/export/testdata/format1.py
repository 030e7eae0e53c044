# A traffic model from bufferfit, in export format 1. Rates are per second.
# D1 is the sum of all events, and counts a batch as one arrival.
# Provenance: {"inputs":[{"name":"two\nlines ?.pcap"}]}
import numpy as np

D0 = np.matrix([
    [-1000, 10],
    [1, -10],
], dtype=float)
D1 = np.matrix([
    [986, 4],
    [1, 8],
], dtype=float)
E1 = np.matrix([
    [900, 4],
    [1, 8],
], dtype=float)
E2 = np.matrix([
    [86, 0],
    [0, 0],
], dtype=float)
MAP = [D0, D1]
MMAP = [D0, E1, E2]
event_packets = np.array([1, 3], dtype=float)
length_bytes = np.array([82, 1307], dtype=float)
length_transition = np.matrix([
    [0.99999, 1e-05],
    [0.2, 0.8],
], dtype=float)
length_emission = np.matrix([
    [1, 0],
    [0.3, 0.7],
], dtype=float)
