package clustertest

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestMain(m *testing.M) {
	// Most tests wait out a lease, so more can run at once than there are cores.
	if err := flag.Set("test.parallel", "5"); err != nil {
		panic(err)
	}
	testjob.Main(m)
}

// skipIfShort marks a test that takes long and adds little under the race detector.
func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("left out by -short")
	}
}

// A cluster is hosts named alpha, beta, gamma, delta, n4, n5 and so on, on one
// switch. ftrun is started on alpha. As on many real clusters, every host has the same address on
// an unrelated bridge, and its own name resolves to 127.0.1.1.
type cluster struct {
	t *testing.T
	// dir is every user's home on every host.
	dir                       string
	hosts                     []*host
	alpha, beta, gamma, delta *host
	// fabric holds the switches, where faults are made out of the hosts' sight.
	fabric *host
	// owner is the user who runs the jobs.
	owner int
}

// A network is a switch, and the start of its hosts' addresses.
type network struct{ device, prefix string }

var (
	// Names resolve to addresses on lan.
	lan  = network{"lan", "10.77.0."}
	fast = network{"fast", "10.78.0."}
)

func (n network) address(index int) string { return n.prefix + strconv.Itoa(index+1) }
func (n network) port(h *host) string      { return n.device + "-" + h.name }

func newCluster(t *testing.T, size int) *cluster {
	t.Helper()
	need(t, "ip", "nsenter", "mount", "bash")
	// t.TempDir can be too long for the path of a socket.
	dir, err := os.MkdirTemp("", "ftrun-cluster-")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	env := []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "SLURM_CONF=" + filepath.Join(dir, "slurm.conf"), raceSettings}
	c := &cluster{t: t, dir: dir, fabric: newHost(t, "fabric", env)}
	c.write("passwd", "root:*:0:0::"+dir+":/bin/bash\nsshd:*:65534:65534::/run/sshd:/bin/false\n"+
		fmt.Sprintf("user:*:%d:%[1]d::%s:/bin/bash\n", ordinaryUser, dir))
	c.write("group", fmt.Sprintf("root:*:0:\nuser:*:%d:\n", ordinaryUser))
	c.write("nsswitch.conf", "passwd: files\ngroup: files\nshadow: none\nhosts: files\n")
	names := []string{"alpha", "beta", "gamma", "delta"}
	for len(names) < size {
		names = append(names, fmt.Sprint("n", len(names)))
	}
	for i, name := range names[:size] {
		h := newHost(t, name, env)
		c.hosts = append(c.hosts, h)
		table := "127.0.0.1 localhost\n127.0.1.1 " + names[i] + "\n"
		for j, other := range names[:size] {
			if j != i {
				table += lan.address(j) + " " + other + "\n"
			}
		}
		h.shell(`mount --bind "$1" /etc/hosts
			for file in passwd group nsswitch.conf; do mount --bind "$HOME/$file" "/etc/$file"; done
			ip link add docker0 up type bridge
			ip address add 172.17.0.1/16 dev docker0`, c.write("hosts."+names[i], table))
	}
	for i, role := range []**host{&c.alpha, &c.beta, &c.gamma, &c.delta}[:min(size, 4)] {
		*role = c.hosts[i]
	}
	c.connect(lan)
	return c
}

const raceSettings = "GORACE=halt_on_error=1 atexit_sleep_ms=0"

// write makes a file that every host sees, and returns its path.
func (c *cluster) write(name, text string) string {
	c.t.Helper()
	path := filepath.Join(c.dir, name)
	must(c.t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(c.t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func (c *cluster) connect(n network) {
	c.t.Helper()
	c.fabric.shell(`ip link add "$1" up type bridge`, n.device)
	for i, h := range c.hosts {
		// The fabric cannot name a process of another host, but can be handed its namespace.
		namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", h.init))
		must(c.t, err)
		cmd := c.fabric.command("ip", "link", "add", n.port(h), "up", "master", n.device, "type", "veth", "peer", "name", n.device, "netns", "/proc/self/fd/3")
		cmd.ExtraFiles, cmd.Stderr = []*os.File{namespace}, c.t.Output()
		c.fabric.start(cmd)
		must(c.t, cmd.Wait())
		must(c.t, namespace.Close())
		h.shell(`ip address add "$2/24" dev "$1"; ip link set "$1" up`, n.device, n.address(i))
	}
	await(c.t, "the switch forwards", func() bool {
		return strings.Count(c.fabric.shell(`ip -details link show master "$1"`, n.device), "state forwarding") == len(c.hosts)
	})
}

// cut drops all of a host's traffic, while its own interface stays up.
func (c *cluster) cut(h *host) {
	c.t.Helper()
	c.fabric.shell(`ip link set "$1" nomaster`, lan.port(h))
}

func (c *cluster) mend(h *host) {
	c.t.Helper()
	c.fabric.shell(`ip link set "$1" master "$2"`, lan.port(h), lan.device)
}

// separate drops the traffic between two hosts, and no other.
func (c *cluster) separate(n network, a, b *host) {
	c.t.Helper()
	c.fabric.shell(`for port; do ip link set "$port" type bridge_slave isolated on; done`, n.port(a), n.port(b))
}

// The default key exchange takes a tenth of a second of CPU.
const sshConfig = "KexAlgorithms curve25519-sha256\n"

// newSSHCluster runs an sshd on every host but alpha, which plain ssh reaches. The
// login script prints, as many do.
func newSSHCluster(t *testing.T, size int) *cluster {
	t.Helper()
	t.Parallel()
	need(t, "ssh", "sshd", "ssh-keygen")
	c := newCluster(t, size)
	c.write(".bashrc", "printf 'Welcome to %s' \"$HOSTNAME\"\n")
	c.write(".ssh/config", sshConfig)
	c.alpha.shell(`for key in host_key .ssh/id_ed25519; do ssh-keygen -q -t ed25519 -N '' -f $key; done
		cp .ssh/id_ed25519.pub .ssh/authorized_keys
		echo "* $(cat host_key.pub)" >.ssh/known_hosts`)
	config := c.write("sshd_config", fmt.Sprintf("HostKey %q\nStrictModes no\nUsePAM no\nPasswordAuthentication no\nPidFile none\nSetEnv %q\n",
		filepath.Join(c.dir, "host_key"), raceSettings))
	for _, h := range c.hosts[1:] {
		h.shell("mkdir -m 755 /run/sshd")
		h.daemon("listening on 0.0.0.0", "sshd", "-D", "-e", "-f", config)
	}
	return c
}
