package diag

// Where the premises of the TCP model fail, and what it leaves out. docs/tcp.md explains each.
var (
	TCPLittle        = declare("tcp_little", Note)
	TCPFewFlows      = declare("tcp_few_flows", Note)
	TCPPoorFit       = declare("tcp_poor_fit", Note)
	TCPCongested     = declare("tcp_congested", Note)
	TCPDisagrees     = declare("tcp_disagrees", Note)
	TCPWindowUnknown = declare("tcp_window_unknown", Note)
	TCPWindowCapped  = declare("tcp_window_capped", Note)
	TCPUnsolved      = declare("tcp_unsolved", Note)
	TCPCollapse      = declare("tcp_collapse", Note)
)
