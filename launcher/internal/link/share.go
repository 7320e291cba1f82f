package link

// A Share says how a host's cores and GPUs are divided among its ranks.
type Share struct {
	// Bind keeps each rank on its own cores.
	Bind bool
	// SplitGPUs shows each rank only its own GPUs.
	SplitGPUs bool
	// CPUsPerRank is the most CPUs that a rank gets. Zero means no limit.
	CPUsPerRank int
	// Of ranks use this agent's CPUs, and First of them come before its own.
	// Several agents do so when one machine is listed under several names.
	First, Of int
}
