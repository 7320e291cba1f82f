//go:build linux

package main

import "testing"

// The puppet speaks the protocol of the oldest library that is still served.
func TestEncryptRefusesAnOlderLibraryOnSeveralHosts(t *testing.T) {
	t.Parallel()
	job := []string{"--encrypt", "-np", "2", program(t, "puppet"), "old", "0"}
	start(t, job...).exits(0)
	l := prepare(t, append([]string{"--ssh", "./ssh", "-H", "localhost," + hostA}, job...)...)
	l.write("ssh", "#!/bin/sh\n[ \"$1\" = -G ] && exit\nfor command; do :; done\nexec sh -c \"$command\"\n", 0o777)
	l.start().exits(1).prints("").says("rank .* failed: its library is from a release without --encrypt")
}
