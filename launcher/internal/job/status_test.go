package job

import "testing"

func TestShortNumber(t *testing.T) {
	for n, want := range map[float64]string{0: "0", 999: "999", 999.7: "1.0k", 1234: "1.2k", 999960: "1.0M", 4130071: "4.1M", 9.2e18: "9.2E"} {
		if got := shortNumber(n); got != want {
			t.Errorf("%v is %q, want %q", n, got, want)
		}
	}
}
