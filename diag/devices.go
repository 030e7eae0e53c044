package diag

// What a device's output and its counters can show. docs/devices.md explains each.
var (
	NotModelled      = declare("not_modelled", Doubt)
	Approximated     = declare("approximated", Note)
	NoLimit          = declare("no_limit", Doubt)
	SeveralPorts     = declare("several_ports", Note)
	CountersDisagree = declare("counters_disagree", Doubt)
)
