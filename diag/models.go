package diag

// What fitting, reading and solving a model can find.
var (
	RowRepaired        = declare("row_repaired", Note)
	OutsideFittedRange = declare("outside_fitted_range", Note)
	UnknownKey         = declare("unknown_key", Note)
	NotConverged       = declare("not_converged", Note)
	LengthsMissed      = declare("lengths_missed", Note)
	FittedToThis       = declare("fitted_to_this", Note)
	OtherMeanRate      = declare("other_mean_rate", Note)
	StatesUnused       = declare("states_unused", Note)
	FlagsUnused        = declare("flags_unused", Note)
	BusiestQueueOnly   = declare("busiest_queue_only", Note)
	UncertainResult    = declare("uncertain_result", Note)
	TooLarge           = declare("too_large", Note)
	TooRare            = declare("too_rare", Note)
	BelowResolution    = declare("below_resolution", Note)
)
