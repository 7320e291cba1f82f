package hosts

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

type environment map[string]string

func findOnHead(t *testing.T, o Options, env environment) ([]Host, error) {
	t.Helper()
	addresses := func(texts ...string) (parsed []netip.Addr) {
		for _, text := range texts {
			parsed = append(parsed, netip.MustParseAddr(text))
		}
		return parsed
	}
	names := map[string][]netip.Addr{
		"alias": addresses("::ffff:10.0.0.1"), "debian": addresses("127.0.1.1"), "pool": addresses("10.0.0.1", "10.0.0.2"),
	}
	return find(t.Context(), o, func(name string) string { return env[name] }, identity{
		hostname: "head.example.org", user: "me", addresses: addresses("127.0.0.1", "::1", "10.0.0.1"),
		resolve: func(_ context.Context, _, name string) ([]netip.Addr, error) {
			if names[name] == nil {
				return nil, errors.New("no such host")
			}
			return names[name], nil
		},
	})
}

func hostfile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "nodes")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSources(t *testing.T) {
	file := hostfile(t, "p\np\nq\nspare slots=0\n")
	slurm := environment{"SLURM_JOB_NODELIST": "n[01-03,7]", "SLURM_TASKS_PER_NODE": "2(x3),1", "SLURM_JOB_CPUS_PER_NODE": "8(x4)", "PBS_NODEFILE": file}
	step := environment{"SLURM_JOB_NODELIST": "a,b", "SLURM_TASKS_PER_NODE": "1", "SLURM_JOB_CPUS_PER_NODE": "8,4"}
	heterogeneous := environment{
		"SLURM_JOB_NODELIST": "a", "SLURM_JOB_NODELIST_HET_GROUP_0": "a", "SLURM_TASKS_PER_NODE_HET_GROUP_0": "1",
		"SLURM_JOB_NODELIST_HET_GROUP_1": "a,b", "SLURM_JOB_CPUS_PER_NODE_HET_GROUP_1": "4(x2)",
	}
	for _, c := range []struct {
		options Options
		env     environment
		want    string
		via     []Via
	}{
		{Options{}, nil, fmt.Sprint("head.example.org*", runtime.NumCPU()), []Via{Direct}},
		{Options{}, environment{"PBS_NODEFILE": file}, "p*2 q*1", []Via{SSH, SSH}},
		{Options{}, slurm, "n01*2 n02*2 n03*2 n7*1", []Via{Srun, Srun, Srun, Srun}},
		{Options{}, step, "a*8 b*4", []Via{Srun, Srun}},
		{Options{}, heterogeneous, "a*1 a*4 b*4", []Via{Srun, Srun, Srun}},
		{Options{Lists: []string{"b"}}, heterogeneous, "b*1", []Via{Srun}},
		{Options{CustomSSH: true}, step, "a*8 b*4", []Via{SSH, SSH}},
		{Options{}, environment{"SLURM_NODELIST": "head"}, "head*1", []Via{Srun}},
		{Options{File: file, Lists: []string{"spare:3,P"}}, nil, "spare*3 p*2", []Via{SSH, SSH}},
		{Options{File: file}, slurm, "p*2 q*1", []Via{SSH, SSH}},
		{Options{Lists: []string{"n7:3", "x"}}, slurm, "n7*3 x*1", []Via{Srun, SSH}},
		{Options{Lists: []string{"x"}}, environment{"SLURM_NODELIST": "["}, "x*1", []Via{SSH}},
	} {
		hosts, err := findOnHead(t, c.options, c.env)
		if err != nil || show(hosts) != c.want || !slices.EqualFunc(hosts, c.via, func(h Host, via Via) bool { return h.Via == via }) {
			t.Errorf("%+v in %v gave %+v, %v; want %s via %v", c.options, c.env, hosts, err, c.want, c.via)
		}
	}
}

func TestBadSources(t *testing.T) {
	for want, c := range map[string]struct {
		options Options
		env     environment
	}{
		"b, which is not in":       {options: Options{Lists: []string{"b"}, File: hostfile(t, "a\n")}},
		"-H: ":                     {options: Options{Lists: []string{""}}},
		"0 slots":                  {options: Options{Lists: []string{"a:0"}}},
		"/no/such/file":            {options: Options{File: "/no/such/file"}},
		"PBS_NODEFILE":             {env: environment{"PBS_NODEFILE": "/no/such/file"}},
		"SLURM_JOB_NODELIST":       {env: environment{"SLURM_JOB_NODELIST": "n[1"}},
		"allocation's 2 nodes":     {env: environment{"SLURM_JOB_NODELIST": "a,b", "SLURM_TASKS_PER_NODE": "1(x1000000)"}},
		`SLURM_TASKS_PER_NODE="2)`: {env: environment{"SLURM_JOB_NODELIST": "a", "SLURM_TASKS_PER_NODE": "2)"}},
	} {
		_, err := findOnHead(t, c.options, c.env)
		wantError(t, err, want)
	}
}

func TestWhichHostIsLocal(t *testing.T) {
	check := func(want Via, customSSH bool, names ...string) {
		for _, name := range names {
			hosts, err := findOnHead(t, Options{Lists: []string{name}, CustomSSH: customSSH}, nil)
			if err != nil || hosts[0].Via != want {
				t.Errorf("%s gave %+v, %v; want via %d", name, hosts, err, want)
			}
		}
	}
	check(Direct, false, "localhost", "HEAD", "head.example.org", "me@head", "10.0.0.1", "::1", "alias", "debian")
	check(SSH, false, "you@head", "head.elsewhere.org", "10.0.0.2", "127.0.0.2", "pool", "unknown")
	check(Direct, true, "localhost", "head")
	check(SSH, true, "alias")
}

func TestPlace(t *testing.T) {
	hosts := []Host{{Name: "a", Slots: 2, MaxSlots: 3}, {Name: "b", Slots: 1}, {Name: "c", Slots: 3}}
	for _, c := range []struct {
		ranks, perHost int
		by             MapBy
		want           string
	}{
		{0, 0, BySlot, "aabccc"},
		{3, 0, BySlot, "aab"},
		{8, 0, BySlot, "aaabbccc"},
		{11, 0, BySlot, "aaabbbccccc"},
		{0, 2, BySlot, "aabbcc"},
		{3, 2, BySlot, "aab"},
		{2, 0, ByNode, "ab"},
		{0, 0, ByNode, "abcacc"},
		{11, 0, ByNode, "abcaccabcbc"},
		{0, 2, ByNode, "abcabc"},
	} {
		p, err := Place(hosts, c.ranks, c.perHost, c.by)
		got := ""
		for _, host := range p.HostOf {
			got += p.Hosts[host].Name
		}
		if err != nil || got != c.want || len(p.Hosts) != slices.Max(p.HostOf)+1 {
			t.Errorf("%+v gave %q on %d hosts, %v", c, got, len(p.Hosts), err)
		}
	}
	_, err := Place(hosts[:1], 4, 0, BySlot)
	wantError(t, err, "allows 3 ranks")
	_, err = Place(hosts, 0, 4, BySlot)
	wantError(t, err, "max_slots=3 of a")
	_, err = Place(hosts, 0, -1, BySlot)
	wantError(t, err, "-ppn")
	_, err = Place(hosts, 1<<20, 0, BySlot)
	wantError(t, err, "16384")
	_, err = ParseMapBy("socket")
	wantError(t, err, "slot or node")
}

func TestOtherSchedulers(t *testing.T) {
	for _, c := range []struct{ variable, value, want string }{
		{"LSB_MCPU_HOSTS", "a 1 b 4 a 2 ", "a*3 b*4"},
		{"LSB_DJOB_HOSTFILE", hostfile(t, "a\nb\nb\n"), "a*1 b*2"},
		{"LSB_HOSTS", "a a b", "a*2 b*1"},
		{"PE_HOSTFILE", hostfile(t, "a.lab 4 all.q@a.lab UNDEFINED\nb 2 all.q@b 0,0:0,1\n\na.lab 1 long.q@a.lab <NULL>\n"), "a.lab*5 b*2"},
	} {
		if hosts, err := findOnHead(t, Options{}, environment{c.variable: c.value}); err != nil || show(hosts) != c.want {
			t.Errorf("%s=%s gave %s, %v; want %s", c.variable, c.value, show(hosts), err, c.want)
		}
	}
	for _, c := range [][2]string{
		{"LSB_MCPU_HOSTS", "a 1 b"}, {"LSB_MCPU_HOSTS", "a b"}, {"LSB_MCPU_HOSTS", "-oProxyCommand=x 1"}, {"LSB_HOSTS", " "},
		{"PE_HOSTFILE", "/no/such/file"}, {"PE_HOSTFILE", hostfile(t, "a\n")}, {"PE_HOSTFILE", hostfile(t, "")},
	} {
		if hosts, err := findOnHead(t, Options{}, environment{c[0]: c[1]}); err == nil || !strings.Contains(err.Error(), c[0]) {
			t.Errorf("%s=%s gave %s, %v", c[0], c[1], show(hosts), err)
		}
	}
}
