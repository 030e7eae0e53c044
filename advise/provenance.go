package advise

// Provenance is all that it takes to get a result again. It has no clock time and no folder.
type Provenance struct {
	// Command is "run" or "fit", or that of a table: "solve", "replay" or "validate".
	Command string `json:"command"`
	Version string `json:"version"`
	// Rules numbers the methods, and rises when a release changes a figure on purpose. The first release has none.
	Rules int `json:"rules,omitzero"`
	// Processor names the arithmetic, such as "amd64+avx2" or "arm64". Each rounds in its own way.
	Processor string  `json:"processor"`
	Inputs    []Input `json:"inputs"`
	Seed      uint64  `json:"seed"`
	// Settings has the text of every flag that bears on the result, by its name. A
	// value is empty if the flag is off, or left to the capture or the method.
	Settings map[string]string `json:"settings"`
}

// An Input is a capture's file, as it is stored.
type Input struct {
	Name   string `json:"name"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
}
