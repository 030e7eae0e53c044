# The recipe of Rusek, Janowski and Papir (2014), section 6.1:
#
#   pipeline fit capture.pcap --config configs/paper.yaml --out model.json
#   pipeline solve model.json --load 0.95 --buffer 168p
#
# It is the fit that a report of 'pipeline run' calls the papers' recipe.
# Each key is a flag without its dashes, and a flag on the command line wins.
format: 1

# The paper takes the packets of one link as they were captured.
as-captured: true

# Gaps: a MAP of four states, by EM.
method: map
states: 4

# Lengths: k-means, and then a hidden Markov model of four states by Baum-Welch,
# from several starts, for the best match of their autocorrelation. The paper's
# own model has two classes; for other traffic it recommends three.
classes: 2
length-states: 4
untuned-lengths: true

# The paper's trace has so many. Of a longer one, EM takes evenly spaced stretches.
fit-packets: 150000

seed: 1
