% A traffic model from bufferfit, in export format 1. Rates are per second.
% D1 is the sum of all events, and counts a batch as one arrival.
% Provenance: {"inputs":[{"name":"two\nlines ?.pcap"}]}
D0 = [
  -1000, 10;
  1, -10
];
D1 = [
  986, 4;
  1, 8
];
E1 = [
  900, 4;
  1, 8
];
E2 = [
  86, 0;
  0, 0
];
MAP = {D0, D1};
MMAP = {D0, E1, E2};
event_packets = [1, 3];
length_bytes = [82, 1307];
length_transition = [
  0.99999, 1e-05;
  0.2, 0.8
];
length_emission = [
  1, 0;
  0.3, 0.7
];
