// Package queue solves a finite first-in, first-out buffer that is fed by a Markov model of traffic. It knows models, not captures.
// Each result names its method and its error; docs/queue.md has their cost and limits.
//
// # The sweep
//
// It solves a packet buffer exactly, if lengths are independent of the arrivals: BMAP/SM/1/b.
//
//  1. One service. For each count k there is a matrix of the probabilities of k arrivals, from phase to phase. A fixed or
//     uniform time is built by scaling and squaring, and an exponential one by a solve for each k. Other laws are sums, mixtures
//     or a tanh-sinh quadrature of these. The counts end at the K past which a loss would change by under 1e-24 of itself.
//  2. One level down. The passage from j free places to j + 1 depends only on the passages for smaller j, so one sweep serves
//     every size. Pivots are sums of what leaves a state (Grassmann, Taksar and Heyman), so nothing is subtracted. Stopped at
//     a full buffer, it gives the time to overflow, and a tiny imaginary discount gives its variance. A pass upward gives the
//     queue's distribution.
//  3. Large buffers. Far from both ends a result is a + b j + c exp(θ j), and θ follows from the generating functions.
//     The sweep stops once three continuations agree to 1e-9.
//
// With n phases, J levels take about 2 J K n³ operations. Transients repeat the sweep at complex discounts, and invert
// the transform as a Fourier series of 36 to 2,000 terms.
//
// # The lattice
//
// It solves a byte buffer. The backlog drains exactly from one lattice point to the next. After an arrival it is rounded to a
// neighbouring point so that its mean is kept. Slabs of levels are stacked by doubling, so B bytes cost 3 (p n)³ log₂ B operations
// for p cells in the longest batch. p doubles until the result is steady to 0.1% of its logarithm, or p n passes 1,280.
// With System.Rough those are 1% and 128.
//
// # Simulation
//
// It solves a packet buffer whose lengths are marks on the arrivals. Eight seeded streams go through a ladder of packet buffers
// and byte buffers at once. The lattice knows the byte buffers' true loss, and so corrects the packet curve for the sample's luck.
// Past the last size with 24 loss episodes, the curve follows the byte buffers', converted by the two exact rates of decay.
// Leaving out each stream in turn gives the error. An overflow that is too rare to time is timed at a smaller size, and scaled
// by the two losses.
package queue
