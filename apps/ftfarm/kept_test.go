package main

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
)

func TestKeptCommandsOfVersion1AreRead(t *testing.T) {
	in, err := loadKept("testdata/commands-v1")
	want := []cmdfile.Command{{Text: "echo one", Line: 1}, {Text: "until test -e go; do sleep 0.1; done; echo two", Line: 2}, {Text: "exit 9", Line: 3}}
	if err != nil || !reflect.DeepEqual(in.Commands, want) || !reflect.DeepEqual(in.Shell, []string{"/bin/sh"}) {
		t.Errorf("got %+v, %v", in, err)
	}
}

func TestTheFirstCommandsThatAreKeptCount(t *testing.T) {
	path := filepath.Join(t.TempDir(), "kept")
	first := input{File: cmdfile.File{Commands: []cmdfile.Command{{Text: "echo \xff", Line: 2, Extended: true}}}, functions: map[string]string{"f": "() { :; }"}}
	if _, err := keep(path, first); err != nil {
		t.Fatal(err)
	}
	got, err := keep(path, input{})
	if first.kept = true; err != nil || !reflect.DeepEqual(got, first) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestKeptCommandsOfALaterVersionAreRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "kept")
	data, _ := msgpack.Marshal(keptInput{Version: keptVersion + 1})
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := loadKept(path); err == nil || !strings.Contains(err.Error(), "it has version 2") {
		t.Errorf("got %v", err)
	}
}
