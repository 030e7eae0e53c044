package diag

// What sizing a buffer can find. docs/advice.md explains each.
var (
	Overloaded        = declare("overloaded", Grave)
	Extrapolated      = declare("extrapolated", Doubt)
	FewPackets        = declare("few_packets", Doubt)
	FewEpisodes       = declare("few_episodes", Doubt)
	OneBurst          = declare("one_burst", Doubt)
	HalvesDisagree    = declare("halves_disagree", Doubt)
	ModelMissesReplay = declare("model_misses_replay", Doubt)
	NoRate            = declare("no_rate", Note)
	LeftOut           = declare("left_out", Note)
	PlatformLimit     = declare("platform_limit", Note)
	NightsLeftOut     = declare("nights_left_out", Note)
	NoNights          = declare("no_nights", Note)
	LinkRetired       = declare("link_retired", Note)
	ShardsUnknown     = declare("shards_unknown", Note)
	OtherVersion      = declare("other_version", Note)
	OtherProcessor    = declare("other_processor", Note)
)
