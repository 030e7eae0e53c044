package diag

// What sizing a buffer can find. docs/advice.md explains each.
var (
	Overloaded        = declare("overloaded", Grave)
	Extrapolated      = declare("extrapolated", Doubt)
	FewPackets        = declare("few_packets", Doubt)
	FewEpisodes       = declare("few_episodes", Doubt)
	OneBurst          = declare("one_burst", Doubt)
	PartsDisagree     = declare("halves_disagree", Doubt)
	ModelMissesReplay = declare("model_misses_replay", Doubt)
	LooseTarget       = declare("loose_target", Note)
	NoBurst           = declare("no_burst", Note)
	PacketsMissTarget = declare("packets_miss_target", Note)
	NewerRule         = declare("newer_rule", Note)
	NoRate            = declare("no_rate", Note)
	LeftOut           = declare("left_out", Note)
	PlatformLimit     = declare("platform_limit", Note)
	OtherVersion      = declare("other_version", Note)
	OtherProcessor    = declare("other_processor", Note)
)
