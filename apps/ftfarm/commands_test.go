package main

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
)

func TestCommandsAsPeopleSaveThem(t *testing.T) {
	const plain = "# two\necho a\n\n  echo b  \n"
	crlf := strings.ReplaceAll(plain, "\n", "\r\n")
	wide := strings.Join(strings.Split(crlf, ""), "\x00")
	const both = `["echo a" "echo b"] [2 4]`
	for text, want := range map[string]string{
		plain:                                 both,
		crlf:                                  both,
		byteOrderMark + crlf + endOfFile:      both,
		strings.TrimSpace(plain):              both,
		strings.ReplaceAll(plain, "\n", "\r"): both,
		"\xff\xfe" + wide + "\x00":            both,
		"\xfe\xff\x00" + wide:                 both,
		"":                                    "[] []",
		"a\n" + byteOrderMark + "b\n":         `["a" "b"] [1 2]`,
		"cat caf\xe9 a\\  \n":                 `["cat caf\xe9 a\\ "] [1]`,
		"# a \\\necho \\\\\n":                 `["echo \\\\"] [2]`,
		wide:                                  "line 1 holds a zero byte",
		"true\nrm -r \\\r\n x\n":              "line 2 ends in a backslash",
	} {
		commands, lines, err := parseCommands([]byte(text))
		got := fmt.Sprintf("%q %v", commands, lines)
		if err != nil {
			got = err.Error()
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%q gave %s, want %s", text, got, want)
		}
	}
}

func TestOptions(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90": 90 * time.Second, ".5": time.Second / 2, "1.5m": 90 * time.Second, "1d2H3": 26*time.Hour + 3*time.Second, "20ms": 20 * time.Millisecond,
	} {
		if o, _, err := parseOptions([]string{"--timeout", text}); err != nil || o.job.Timeout != want {
			t.Errorf("--timeout %s: %+v, %v", text, o, err)
		}
	}
	o, _, err := parseOptions(strings.Fields("--timeout=250% file -k --retries 0 --log l --resume"))
	if err != nil || o.file != "file" || o.job.TimeoutMedians != 2.5 || !o.job.KeepOrder || o.job.Tries != math.MaxInt || o.job.Restart {
		t.Errorf("%+v, %v", o, err)
	}
	for _, bad := range []string{
		"--timeout 0", "--timeout -1", "--timeout 1x", "--timeout 1m5%", "--timeout 1.2.3", "--timeout 999999d",
		"--retries -1", "--resume", "--log --resume", "a b", "-j 4",
	} {
		if o, _, err := parseOptions(strings.Fields(bad)); err == nil {
			t.Errorf("%s gave %+v", bad, o)
		}
	}
}
