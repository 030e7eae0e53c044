package trace

import "math"

// A Tunnel is the outer header of packets that the link itself carries in VXLAN, Geneve, GRE, GTP or IP in IP.
type Tunnel struct {
	Src, Dst Addr
	Protocol uint8
	// SrcPort is 0 unless it equals DstPort. Any other is a hash of the inner flow.
	SrcPort, DstPort uint16
}

// Tunnel returns the value that Flow.Tunnel must have for packets in the tunnel, or 0 if there is no room for another.
func (b *Builder) Tunnel(tunnel Tunnel) uint16 {
	number, known := b.tunnelNumbers[tunnel]
	if known || len(b.tunnels) == math.MaxUint16 {
		return number
	}
	if b.tunnelNumbers == nil {
		b.tunnelNumbers = map[Tunnel]uint16{}
	}
	b.tunnels = append(b.tunnels, tunnel)
	b.tunnelNumbers[tunnel] = uint16(len(b.tunnels))
	return uint16(len(b.tunnels))
}

// Tunnels returns the list that Flow.Tunnel counts in, from 1.
func (t *Trace) Tunnels() []Tunnel { return t.tunnels }

// OuterFlows is Flows as a port sees them: one in a tunnel has the addresses, protocol and ports of that.
// Selections and directions go by these.
func (t *Trace) OuterFlows() []Flow {
	if len(t.tunnels) == 0 {
		return t.flows
	}
	flows := make([]Flow, len(t.flows))
	for i, f := range t.flows {
		flows[i] = f.outer(t.tunnels)
	}
	return flows
}

func (f Flow) outer(tunnels []Tunnel) Flow {
	if f.Tunnel != 0 && int(f.Tunnel) <= len(tunnels) {
		t := &tunnels[f.Tunnel-1]
		f.Src, f.Dst, f.Protocol, f.SrcPort, f.DstPort, f.Tunnel = t.Src, t.Dst, t.Protocol, t.SrcPort, t.DstPort, 0
	}
	return f
}

// outer returns a view of the trace with its outer flows.
func (t *Trace) outer() *Trace {
	view := *t
	view.flows = t.OuterFlows()
	return &view
}
