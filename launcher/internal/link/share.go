package link

// A Share says how a host's cores and devices are divided among its ranks.
type Share struct{}
