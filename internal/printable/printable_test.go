package printable

import "testing"

func TestControlCharactersAreEscaped(t *testing.T) {
	const text = "a\x1b[2J\r\a\x7f\u009b\x9b\u202e \\é\ufffd日\t\n"
	const want = `a\x1b[2J\r\a\x7f\u009b\x9b\u202e \é` + "\ufffd日"
	if got := Line(text); got != want+`\t\n` || Line(got) != got {
		t.Errorf("Line gave %q", got)
	}
	if got := Text(text); got != want+"\t\n" {
		t.Errorf("Text gave %q", got)
	}
}
