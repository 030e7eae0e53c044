package diag

// What a nightly run can find. docs/nightly.md explains each.
var (
	NoNights         = declare("no_nights", Note)
	NightsBlind      = declare("nights_blind", Note)
	NightsLeftOut    = declare("nights_left_out", Note)
	NightsBounded    = declare("nights_bounded", Note)
	NightsReselected = declare("nights_reselected", Note)
	LinkStale        = declare("link_stale", Note)
	LayoutChanges    = declare("layout_changes", Note)
	LinkRetired      = declare("link_retired", Note)
	ShardsUnknown    = declare("shards_unknown", Note)
	EncodingAssumed  = declare("encoding_assumed", Note)
)
