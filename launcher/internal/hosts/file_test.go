package hosts

import (
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// show prints hosts as "user@name*slots<max".
func show(hosts []Host) string {
	var shown []string
	for _, h := range hosts {
		text := fmt.Sprintf("%s*%d", h.Name, h.Slots)
		if h.User != "" {
			text = h.User + "@" + text
		}
		if h.MaxSlots > 0 {
			text += fmt.Sprint("<", h.MaxSlots)
		}
		shown = append(shown, text)
	}
	return strings.Join(shown, " ")
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}

var goodLists = map[string]string{
	"a:4,b:4":                  "a*4 b*4",
	"a,b,a,A":                  "a*3 b*1",
	"a:2 , b ,":                "a*2 b*1",
	"a:010":                    "a*10",
	"me@a:2,you@a":             "me@a*2 you@a*1",
	"me@corp.example@a":        "me@corp.example@a*1",
	"10.0.0.1:3":               "10.0.0.1*3",
	"fd00::1:4":                "fd00::1:4*1",
	"[fd00::1]:4,me@[::1]":     "fd00::1*4 me@::1*1",
	"[fe80::1%eth0]:2":         "fe80::1%eth0*2",
	"n[01-03,7]":               "n01*1 n02*1 n03*1 n7*1",
	"n[9-10]:2,m":              "n9*2 n10*2 m*1",
	"r[1-2]n[1,3].example.org": "r1n1.example.org*1 r1n3.example.org*1 r2n1.example.org*1 r2n3.example.org*1",
	"10.0.0.[1-2]":             "10.0.0.1*1 10.0.0.2*1",
}

func TestLists(t *testing.T) {
	for text, want := range goodLists {
		if hosts, err := parseList(text); err != nil || show(hosts) != want {
			t.Errorf("%q gave %q, %v; want %q", text, show(hosts), err, want)
		}
	}
}

var badLists = map[string]string{
	"":                       "no host",
	"a:":                     "whole number",
	"a:-1":                   "whole number",
	"a:99999999999":          "whole number",
	":4":                     "not a host name",
	"a,4":                    `"4" is not a host name`,
	"10.0.0.256":             "not a host name",
	"a b":                    "not a host name",
	"-oProxyCommand=x":       "not a host name",
	"me@-v":                  "not a host name",
	"-l@a":                   "not a user name",
	"@a":                     "not a user name",
	"a;true":                 "not a host name",
	"$(true)":                "not a host name",
	"`true`@a":               "not a user name",
	"[fe80::1%$(true)]":      "not a number",
	"fe80::1%;true":          "whole number",
	"n[1-":                   "without a ]",
	"n[3-1]":                 "rising range",
	"n[]":                    "rising range",
	"n[0-4294967295]":        "more than",
	"[0-999]a[0-999]":        "more than",
	strings.Repeat("x", 300): "too long",
}

func TestBadLists(t *testing.T) {
	for text, want := range badLists {
		_, err := parseList(text)
		wantError(t, err, want)
	}
}

func TestFileDialects(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("a:4\r\nb:2\r\n")
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"Open MPI":        "a slots=4\nb slots=2\n",
		"Open MPI, loose": "  a\tslots = 4  # fast\n\n# spare\nb cpu=2",
		"MPICH":           "a:4\nb:2\n",
		"PBS":             "a\na\nb\na\na\nb\n",
		"two columns":     "a 4\nb\t2\n",
		"one line":        "a:4, b:2\n",
		"Windows":         "\ufeffa:4\r\n\r\nb:2\r\n\x1a",
		"old Mac":         "a:4\rb:2\r",
		"UTF-16":          utf16,
		"pasted":          "a\u00a0slots=4\nb:2 # caf\xe9\n",
	} {
		if hosts, err := parseFile("f", strings.NewReader(text)); err != nil || show(hosts) != "a*4 b*2" {
			t.Errorf("%s gave %q, %v", name, show(hosts), err)
		}
	}
}

func TestFileOptions(t *testing.T) {
	hosts, err := parseFile("f", strings.NewReader("a slots=2 max-slots=3\nb max_slots=4\nc:2 user=me\nn[1-2] slots=3\n::1 slots=5"))
	if want := "a*2<3 b*4<4 me@c*2 n1*3 n2*3 ::1*5"; err != nil || show(hosts) != want {
		t.Errorf("got %q, %v; want %q", show(hosts), err, want)
	}
}

func TestBadLinesAreNamed(t *testing.T) {
	for line, want := range map[string]string{
		"a slots=x":             `"x"`,
		"a slot=4":              `unknown option "slot=4"`,
		"a:2 slots=2":           "twice",
		"a b":                   `unexpected "b"`,
		"a slots=4 max_slots=2": "max_slots is 2",
		"a max_slots=0":         "at least 1",
		"a port=22":             "--ssh",
		"a ifhn=b":              "--net",
		"a user=-x":             "not a user name",
		"a\x00":                 "UTF-8",
		"-F/x":                  "not a host name",
	} {
		_, err := parseFile("my hosts", strings.NewReader("# first\r\n\r\ngood\r\n"+line+"\nlast\n"))
		wantError(t, err, "my hosts, line 4", want)
	}
	_, err := parseFile("f", strings.NewReader("# nothing\n"))
	wantError(t, err, "names no host")
	_, err = readFile("/dev/zero")
	wantError(t, err, "larger than")
	_, err = readFile(t.TempDir())
	wantError(t, err, "is a directory")
}

func FuzzFile(f *testing.F) {
	for _, lists := range []map[string]string{goodLists, badLists} {
		for text := range lists {
			f.Add(text + " slots=2 user=me\n" + text)
			f.Add(text)
		}
	}
	inert := regexp.MustCompile(`^([\w:][\w.:%@-]*)?$`)
	f.Fuzz(func(t *testing.T, text string) {
		hosts, err := parseFile("f", strings.NewReader(text))
		if err != nil {
			return
		}
		if len(hosts) == 0 || len(hosts) > maxMentions {
			t.Fatalf("%d hosts", len(hosts))
		}
		for _, h := range hosts {
			if h.Name == "" || !inert.MatchString(h.Name) || !inert.MatchString(h.User) || h.Slots < 0 {
				t.Fatalf("accepted %+v", h)
			}
			if _, err := netip.ParseAddr(h.Name); err != nil && strings.ContainsAny(h.Name, ":%@") {
				t.Fatalf("accepted %+v", h)
			}
		}
	})
}

func parseFile(path string, r io.Reader) ([]Host, error) { return parseLines(path, r, (*list).addLine) }
