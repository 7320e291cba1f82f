package link

// A Share says how a host's CPUs and GPUs are divided among its ranks.
type Share struct {
	// Bind keeps each rank on its own CPUs.
	Bind bool
	// SplitGPUs shows each rank only its own GPUs.
	SplitGPUs bool
}
