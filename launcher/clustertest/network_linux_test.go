package clustertest

import (
	"regexp"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// meshOn counts the connections of gamma's ranks to other hosts on a network.
func (c *cluster) meshOn(n network) int {
	c.t.Helper()
	return strings.Count(c.gamma.shell(`ss --tcp --processes state established dst "$1"`, n.prefix+"0/24"), `"relay"`)
}

func TestNetChoosesTheNetwork(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	for name, value := range map[string]string{"interface": fast.device, "subnet": fast.prefix + "0/24"} {
		t.Run(name, func(t *testing.T) {
			c := newSSHCluster(t, 3)
			c.connect(fast)
			j := c.startRelay(6, "-H", threeHosts, "--net", value)
			if onFast, onLAN := c.meshOn(fast), c.meshOn(lan); onFast != 8 || onLAN != 0 {
				t.Errorf("%d links on the chosen network and %d on the other, want 8 and 0", onFast, onLAN)
			}
			j.stopRelay()
		})
	}
}

func TestASecondNetworkStandsInForOneThatDropsPackets(t *testing.T) {
	testjob.SkipSlow(t)
	c := newSSHCluster(t, 3)
	c.connect(fast)
	c.separate(lan, c.beta, c.gamma)
	j := c.startRelay(6, "-H", threeHosts)
	if links := c.meshOn(fast); links < 4 {
		t.Errorf("%d links on the second network, want the 4 to beta", links)
	}
	j.stopRelay()
}

func TestHostsWithOnlyIPv6(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	for i, h := range c.hosts {
		h.shell(`ip -4 address flush dev "$1"; ip address add "$2/64" dev "$1" nodad`, lan.device, []string{"fd77::1", "fd77::2"}[i])
	}
	c.startRelay(3, "-H", "fd77::1,root@[fd77::2]:2").stopRelay()
}

func TestAPairThatCannotConnectIsNamed(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	c.separate(lan, c.beta, c.gamma)
	said := c.start(append([]string{"-H", threeHosts}, c.relay()...)...).finish(1).Stderr
	// Either end may dial.
	if !regexp.MustCompile(`on beta cannot connect .* on gamma: 10.77.0.3:\d+|on gamma cannot connect .* on beta: 10.77.0.2:\d+`).MatchString(said) {
		t.Errorf("%q does not name both ends, the address and the port", said)
	}
}

func TestNetThatAHostLacks(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 2)
	c.alpha.shell("ip link add ib0 up type bridge; ip address add 10.79.0.1/24 dev ib0")
	wantParts(t, c.start("-H", "alpha,beta", "--net", "ib0", "true").finish(2).Stderr, "beta", "ib0", lan.address(1))
}

// firewall stops a host's TCP packets to other hosts, unless one of their ports is
// ssh's or in the range.
func (h *host) firewall(ports string) {
	h.t.Helper()
	h.shell(`ip rule add priority 1 ipproto tcp sport 22 table main; ip rule add priority 1 ipproto tcp dport 22 table main
		ip rule add priority 2 ipproto tcp sport "$1" table main; ip rule add priority 2 ipproto tcp dport "$1" table main
		ip rule add priority 3 ipproto tcp prohibit`, ports)
}

func TestPortsPassAFirewall(t *testing.T) {
	skipIfShort(t)
	c := newSSHCluster(t, 3)
	for _, h := range c.hosts {
		h.firewall("20000-20001")
	}
	wantParts(t, c.start(append([]string{"-H", "beta,gamma", "--ports", "21000"}, c.relay()...)...).finish(1).Stderr, "cannot connect", "21000")
	c.startRelay(6, "-H", threeHosts, "--ports", "20000-20001").stopRelay()
}

func TestRanksThatCannotConnectOnLoopback(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	c := newCluster(t, 1)
	// No packet fits this bucket, so all are dropped without a word.
	c.alpha.shell("tc qdisc add dev lo root tbf rate 1kbit burst 10 limit 10")
	// A minute's wait for starved ranks would run into the time-out.
	wantParts(t, c.start(append([]string{"-np", "3", "--timeout", "30"}, c.relay()...)...).finish(1).Stderr, "cannot connect", "127.0.0.1")
}
