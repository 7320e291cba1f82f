package job

// Cluster is the part of a Config that concerns hosts and networks.
type Cluster struct {
	// Eager has every link made at the start.
	Eager bool
}
