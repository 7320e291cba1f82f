package link

import "github.com/ftrun/ftrun/launcher/internal/remote"

// In a job that has a directory, each host has a member, which stands in for ssh. It connects to
// whichever host coordinates, starts agents there as it is told, and carries their streams.
//
//	coordinator           member
//	                  <-  Offer
//	Admitted          ->
//	Start             ->              for each launch that uses the host
//	Data, Data ...    <->             the agent's streams, after its greeting
//	                  <-  Exit
//
// Both also send empty messages, so that silence means a lost connection. The member then ends
// the connection's agents.

// An AgentID numbers the agents of one connection, from 1.
type AgentID int

// ToMember is a message to a member. At most one field is set, besides Agent.
type ToMember struct {
	Admitted bool
	// Leave has the member leave in good order, and Dismiss for this cause.
	Leave   bool
	Dismiss string
	// Terminate has SIGTERM sent to all its agents.
	Terminate bool

	Agent      AgentID
	Start      bool
	Data       []byte
	CloseInput bool
	Cancel     bool
}

// FromMember is a message to a coordinator. At most one field is set, besides Agent.
type FromMember struct {
	Offer   *Offer
	Leaving bool

	Agent AgentID
	Data  []byte
	Line  *remote.Line
	// Exit follows all the agent's Data.
	Exit *AgentExit
}

// An Offer is a member's first message.
type Offer struct {
	// Member is unique to one process, and Group to the ftrun that has started it.
	Member, Group, Name string
	Slots               int
	// Founder is the host's place in the job's first launch, from 1, or else zero.
	Founder   int
	SplitGPUs bool
	// Net, if set, takes the place of the job's --net on this host.
	Net string
}

// An AgentExit is the end of an agent's command.
type AgentExit struct {
	Status int
	// Cause explains it, for an agent that has not started well.
	Cause string
}
