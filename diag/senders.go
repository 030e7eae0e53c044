package diag

// Where senders that react cannot be simulated, or not faithfully. docs/senders.md explains each.
var (
	SendersPartly     = declare("senders_partly", Note)
	SendersResent     = declare("senders_resent", Doubt)
	SendersOtherPort  = declare("senders_other_port", Note)
	SendersUnfaithful = declare("senders_unfaithful", Doubt)
	SendersUncertain  = declare("senders_uncertain", Doubt)
	SendersUnstamped  = declare("senders_unstamped", Doubt)
	SendersUnfinished = declare("senders_unfinished", Note)
)
