// Package testhosts runs a command on a cluster of test hosts, with a delay between them.
//
// Each host is a network namespace that has only loopback and a tun device. One process
// makes them, passes packets between the devices, and runs the command on the first host.
// It is the init of a PID namespace and alone holds the hosts open, so when it ends, the
// kernel removes every process, device and namespace. It ends with the command, and with
// the process that started it.
//
// That process and the stand-in for ssh are the caller's own executable, which must
// therefore call Main.
package testhosts

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"
)

// MaxHosts is how many hosts fit in the subnet.
const MaxHosts = 254

// These are the first argument of the executable in each of its roles.
const (
	roleInit  = "test-hosts-init"
	roleLogin = "test-hosts-login"
)

// statusFailed is the exit status of a role that failed itself, as it is ssh's.
const statusFailed = 255

var subnet = netip.MustParsePrefix("10.78.0.0/24")

// A Cluster is hosts that are all the same Delay apart, one way.
type Cluster struct {
	Hosts int
	Delay time.Duration
}

// Address returns that of a host. Hosts count from 0.
func Address(host int) netip.Addr {
	bytes := subnet.Addr().As4()
	bytes[3] = byte(host + 1)
	return netip.AddrFrom4(bytes)
}

// hostAt returns the host that has an address, among the first so many.
func hostAt(address netip.Addr, hosts int) (host int, found bool) {
	if !subnet.Contains(address) {
		return 0, false
	}
	host = int(address.As4()[3]) - 1
	return host, 0 <= host && host < hosts
}

// Command returns the command line that runs command on the first host, and exits with its
// status. self is the caller's executable. It must be started with Attributes.
func (c Cluster) Command(self string, command []string) []string {
	return append([]string{self, roleInit, strconv.Itoa(c.Hosts), c.Delay.String()}, command...)
}

// FtrunFlags returns the flags with which ftrun spreads so many ranks evenly over the hosts.
func (c Cluster) FtrunFlags(self string, ranks int) []string {
	quoted := "'" + strings.ReplaceAll(self, "'", `'\''`) + "'"
	hosts := make([]string, c.Hosts)
	for host := range hosts {
		hosts[host] = fmt.Sprintf("%v:%d", Address(host), (ranks+c.Hosts-1-host)/c.Hosts)
	}
	return []string{"--ssh", quoted + " " + roleLogin, "--host", strings.Join(hosts, ",")}
}

// Main returns at once, unless this package started the process.
func Main() {
	var err error
	switch args := os.Args[1:]; {
	case len(args) > 3 && args[0] == roleInit:
		err = initMain(args[1], args[2], args[3:])
	case len(args) == 3 && args[0] == roleLogin:
		err = loginMain(args[1], args[2])
	default:
		return
	}
	fmt.Fprintln(os.Stderr, "test hosts:", err)
	os.Exit(statusFailed)
}

// initMain and loginMain return only if they fail.
func initMain(hosts, delay string, command []string) error {
	count, badCount := strconv.Atoi(hosts)
	oneWay, badDelay := time.ParseDuration(delay)
	if err := errors.Join(badCount, badDelay); err != nil {
		return err
	}
	if count < 1 || count > MaxHosts {
		return fmt.Errorf("there can be 1 to %d of them, not %d", MaxHosts, count)
	}
	return Cluster{count, oneWay}.run(command)
}

func loginMain(destination, script string) error {
	address, _ := netip.ParseAddr(destination)
	host, found := hostAt(address, MaxHosts)
	if !found {
		return fmt.Errorf("%q is not one of them", destination)
	}
	return login(host, script)
}
