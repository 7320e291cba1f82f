package remote

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
)

// A Machine is where an agent runs. The zero Machine is an unknown one.
type Machine struct {
	// Boot identifies a running kernel, and Namespace one of its network stacks.
	Boot, Namespace string
	// Addresses are in CIDR form, such as "10.0.0.7/24".
	Addresses []string
	// CPUs is how many the agent may use.
	CPUs int
}

// SameKernel reports whether two machines share their cores and their clock.
func (m Machine) SameKernel(o Machine) bool { return m.Boot != "" && m.Boot == o.Boot }

// SameNetwork reports whether loopback leads from one machine to the other.
// Clones of a running virtual machine share a boot ID, but not their addresses.
func (m Machine) SameNetwork(o Machine) bool {
	return m.SameKernel(o) && m.Namespace == o.Namespace && slices.Equal(m.Addresses, o.Addresses)
}

// Describe returns this machine, with the addresses that the value of --net
// allows. The empty string allows all that another host could use.
func Describe(network string) (Machine, error) {
	choices, err := parseNet(network)
	if err != nil {
		return Machine{}, err
	}
	m := Machine{CPUs: runtime.NumCPU()}
	if m.Boot, m.Namespace, err = identify(); err != nil {
		return Machine{}, fmt.Errorf("identifying this machine: %w", err)
	}
	// A sandbox may hide the interfaces, which a job on one host does not need.
	all, err := listAddresses()
	if err != nil && network != "" {
		return Machine{}, fmt.Errorf("listing the network interfaces: %w", err)
	}
	if m.Addresses = choose(all, choices); len(m.Addresses) == 0 && network != "" {
		return Machine{}, fmt.Errorf("--net %s matches none of this host's addresses: %v", network, all)
	}
	return m, nil
}

// An assignment is an address of an interface that is up.
type assignment struct {
	device string
	prefix netip.Prefix
}

func (a assignment) String() string { return a.device + "=" + a.prefix.String() }

func listAddresses() ([]assignment, error) {
	devices, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var all []assignment
	for _, device := range devices {
		// An interface may vanish while we look.
		addresses, err := device.Addrs()
		if err != nil || device.Flags&net.FlagUp == 0 {
			continue
		}
		for _, address := range addresses {
			// A link-local IPv6 address needs a zone, which only the dialer could know.
			prefix, err := netip.ParsePrefix(address.String())
			if err == nil && (prefix.Addr().Is4() || !prefix.Addr().IsLinkLocalUnicast()) {
				all = append(all, assignment{device.Name, prefix})
			}
		}
	}
	return all, nil
}

// A choice is one item of --net: an interface or a subnet.
type choice struct {
	device string
	subnet netip.Prefix
}

// CheckNet checks the syntax of --net: subnets, addresses and interface names,
// separated by commas.
func CheckNet(network string) error {
	_, err := parseNet(network)
	return err
}

func parseNet(network string) ([]choice, error) {
	if network == "" {
		return nil, nil
	}
	var choices []choice
	for item := range strings.SplitSeq(network, ",") {
		item = strings.TrimSpace(item)
		if subnet, err := netip.ParsePrefix(item); err == nil {
			choices = append(choices, choice{subnet: subnet})
		} else if address, err := netip.ParseAddr(item); err == nil {
			choices = append(choices, choice{subnet: netip.PrefixFrom(address, address.BitLen())})
		} else if strings.Trim(item, "0123456789.") != "" && !strings.ContainsAny(item, "/ ") {
			choices = append(choices, choice{device: item})
		} else {
			return nil, fmt.Errorf("--net: %q is neither a subnet such as 10.1.0.0/16 nor an interface such as eth0", item)
		}
	}
	return choices, nil
}

func choose(all []assignment, choices []choice) []string {
	var chosen []string
	for _, a := range all {
		matches := func(c choice) bool { return c.device == a.device || c.subnet.Contains(a.prefix.Addr()) }
		if len(choices) == 0 && !a.prefix.Addr().IsLoopback() || slices.ContainsFunc(choices, matches) {
			chosen = append(chosen, a.prefix.String())
		}
	}
	return chosen
}
