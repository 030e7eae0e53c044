package diag

// Where senders that react cannot be simulated, or not faithfully. docs/senders.md explains each.
// None lowers the trust by itself, as the advice then rests on the replay.
var (
	SendersPartly     = declare("senders_partly", Note)
	SendersResent     = declare("senders_resent", Note)
	SendersOtherPort  = declare("senders_other_port", Note)
	SendersUnfaithful = declare("senders_unfaithful", Note)
	SendersUnfinished = declare("senders_unfinished", Note)
)
