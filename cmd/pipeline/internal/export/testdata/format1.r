# A traffic model from bufferfit, in export format 1. Rates are per second.
# D1 is the sum of all events, and counts a batch as one arrival.
# Provenance: {"inputs":[{"name":"two\nlines ?.pcap"}]}
D0 <- rbind(
  c(-1000, 10),
  c(1, -10)
)
D1 <- rbind(
  c(986, 4),
  c(1, 8)
)
E1 <- rbind(
  c(900, 4),
  c(1, 8)
)
E2 <- rbind(
  c(86, 0),
  c(0, 0)
)
MAP <- list(D0, D1)
MMAP <- list(D0, E1, E2)
event_packets <- c(1, 3)
length_bytes <- c(82, 1307)
length_transition <- rbind(
  c(0.99999, 1e-05),
  c(0.2, 0.8)
)
length_emission <- rbind(
  c(1, 0),
  c(0.3, 0.7)
)
