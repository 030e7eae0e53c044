package trace

import "slices"

// Clone returns a trace with its own copy of the packets, since Prepare uses one up.
func (t *Trace) Clone() *Trace {
	clone := *t
	all, count := rowsWhere(t.Len(), func(int) bool { return true })
	for _, c := range clone.all() {
		c.gather(all, count)
	}
	clone.flows, clone.handshakes = slices.Clone(t.flows), slices.Clone(t.handshakes)
	clone.interfaces, clone.tunnels, clone.reverse = slices.Clone(t.interfaces), slices.Clone(t.tunnels), nil
	for _, reverse := range t.reverse {
		clone.reverse = append(clone.reverse, reverse.Clone())
	}
	return &clone
}
