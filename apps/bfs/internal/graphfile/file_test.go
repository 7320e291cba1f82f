package graphfile

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

type parsed struct {
	edges   []graph.Edge
	weights []float64
	lone    []uint64
	info    graph.Info
	notes   []string
}

func read(content string, shares int) (parsed, error) { return readWith(Options{}, content, shares) }

func readWith(options Options, content string, shares int) (parsed, error) {
	f, err := newFile("g", strings.NewReader(content), int64(len(content)), options)
	if err != nil {
		return parsed{}, err
	}
	p := parsed{info: f.Info()}
	tallies := make([]graph.Tally, shares)
	for share := range shares {
		tallies[share], err = f.Read(share, shares, func(batch graph.Batch, _ float64) error {
			p.edges, p.weights, p.lone = append(p.edges, batch.Edges...), append(p.weights, batch.Weights...), append(p.lone, batch.Lone...)
			return nil
		})
		if err != nil {
			return parsed{}, err
		}
	}
	p.notes, err = f.Check(tallies)
	return p, err
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.HuffmanOnly)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return packed.String()
}

func wide(text string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

// savings are the ways in which the same text reaches a disk.
var savings = map[string]func(string) string{
	"as it is":          func(s string) string { return s },
	"CRLF":              func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
	"CR":                func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
	"CRCRLF":            func(s string) string { return strings.ReplaceAll(s, "\n", "\r\r\n") },
	"byte-order mark":   func(s string) string { return "\ufeff" + s },
	"UTF-16LE":          func(s string) string { return wide("\ufeff"+s, binary.LittleEndian) },
	"UTF-16BE":          func(s string) string { return wide("\ufeff"+s, binary.BigEndian) },
	"unmarked UTF-16LE": func(s string) string { return wide(s, binary.LittleEndian) },
	"unmarked UTF-16BE": func(s string) string { return wide(s, binary.BigEndian) },
	"gzip":              gzipped,
	"gzip in two parts": func(s string) string { return gzipped(s[:len(s)/2]) + gzipped(s[len(s)/2:]) },
	"gzipped UTF-16":    func(s string) string { return gzipped(wide("\ufeff"+s, binary.LittleEndian)) },
}

// someSavings is savings, or one of each kind in a short run.
func someSavings() map[string]func(string) string {
	if testing.Short() {
		return map[string]func(string) string{"CRLF": savings["CRLF"], "gzipped UTF-16": savings["gzipped UTF-16"]}
	}
	return savings
}

// good files all hold the same three edges.
var good = map[string]struct {
	text       string
	declared   uint64
	undirected bool
	notes      int
}{
	"plain":                {text: "1 2\n2 30\n30 4\n"},
	"SNAP":                 {text: "# Directed graph\n# Nodes: 4 Edges: 3\n# FromNodeId\tToNodeId\n1\t2\n2\t30\n30\t4\n"},
	"SNAP, both ways":      {text: "# Nodes: 4 Edges: 2\n1\t2\n2\t30\n30\t4\n"},
	"Graphalytics":         {text: "1 2 0.5\n2 30 1e-3\n30 4 -7\n"},
	"KONECT":               {text: "% asym posweighted\n% 3 4 4\n1 2 1 1199145600\n2 30  1\t1199145601\n30 4 \n", declared: 4},
	"NetworkX":             {text: "1 2 {}\n2 30 {'weight': 3, 'colour': 'a;b'}\n30 4 {}\n"},
	"NumPy":                {text: "1.000000000000000000e+00 2.000000000000000000e+00\n2.0 3e+01\n30.0 4.00\n"},
	"padding and comments": {text: "\n  1   2  # first\n\n#\n\t2\t\t30\n // third\n+30\u00a0004 % last\n\n\x1a\n"},
	"commas":               {text: "Source,Target,Weight\n1,2,5\n2, 30, 5\n,,\n30 ,4,\"a, b\"\n"},
	"semicolons":           {text: "sep=;\nvon;nach;Gewicht\n1;2;0,5\n2;30;1,5\n;;\n30;4;\n", notes: 2},
	"tabs":                 {text: "from\tto\n1\t2\n2\t30\t\n30\t4\t0.5 km\n"},
	"aligned with tabs":    {text: "from\t\tto\n1\t\t2\n2\t\t30\n30\t4\n"},
	"bars":                 {text: "Person.id|Person.id\n1|2\n2|30\n30|4\n", notes: 1},
	"quoted":               {text: "\"# a comment, quoted\"\n\"from\",\"to\"\n\"1\",\"2\"\n\"2\",\"30\",\"say \"\"x\"\"\"\n\"\",\"\"\n'30','4'\n"},
	"title":                {text: "Road network 2024,,\nTable 1\n\nsrc,dst\n1,2\n2,30\n30,4\n", notes: 2},
	"title with a number":  {text: "2024 road network\n1 2\n2 30\n30 4\n", notes: 1},
	"title with key words": {text: "Links from page to page\n1 2 7\n2 30 7\n30 4 7\n", notes: 1},
	"pandas":               {text: ",source,target\n0,1,2\n1,2,30\n2,30,4\n"},
	"pandas with tabs":     {text: "\tu\tv\n0\t1\t2\n1\t2\t30\n2\t30\t4\n", notes: 1},
	"R":                    {text: "\"from\" \"to\"\n\"1\" 1 2\n\"2\" 2 30\n\"3\" 30 4\n"},
	"columns by name":      {text: "Road name\tTo node\tFrom node\nHigh Street\t2\t1\n\t30\t2\nA 1\t4\t30\n"},
	"columns from B on":    {text: ",source,target\n,1,2\n,2,30\n,30,4\n"},
	"Matrix Market": {
		text: "%%MatrixMarket matrix coordinate real general\n% note\n\n 31 31 3\n1 2 .5\n2 30 0\n%\n30 4 1\n", declared: 31,
	},
	"Matrix Market, symmetric": {
		text: "%MatrixMarket MATRIX Coordinate Pattern Symmetric\n30 30 3\n1 2\n2 30\n30 4\n", declared: 30, undirected: true,
	},
	"Matrix Market, Hermitian": {
		text: "%%MatrixMarket,matrix,coordinate,complex,hermitian\n30,30,3,,\n1,2,1,0,\n2,30,1,0,\n30,4,1,0,\n", declared: 30, undirected: true,
	},
	"DIMACS": {
		text: "c 9th challenge\nc\nc\nc\nc\nc\nc 1 2\np sp 30 3\nc arcs\na 1 2 7\na\t2\t30\t7\n\na 30 4 7\n", declared: 30,
	},
	"DIMACS flow":      {text: "p max 30 3\nn 1 s\nn 4 t\na 1 2 7\na 2 30 7\na 30 4 7\n", declared: 30},
	"DIMACS colouring": {text: "p edge 30 3\ne 1 2\ne 2 30\ne 30 4\n", declared: 30, undirected: true},
	"PACE":             {text: "p tw 30 3\n1 2\nc x\n2 30\n30 4\n", declared: 30, undirected: true},
}

func TestEveryFormGivesTheSameEdges(t *testing.T) {
	want := []graph.Edge{{From: 1, To: 2}, {From: 2, To: 30}, {From: 30, To: 4}}
	for name, file := range good {
		for saving, save := range someSavings() {
			for _, text := range []string{file.text, strings.TrimSuffix(file.text, "\n")} {
				for _, shares := range []int{1, 5} {
					got, err := read(save(text), shares)
					if err != nil || !slices.Equal(got.edges, want) || len(got.notes) != file.notes ||
						got.info.Declared != file.declared || got.info.Undirected != file.undirected {
						t.Fatalf("%s, %s, in %d shares: got %+v, %v", name, saving, shares, got, err)
					}
				}
			}
		}
	}
}

const matrix = "%%MatrixMarket matrix coordinate "

var bad = []struct{ text, want string }{
	{"# nothing\n\n", "g:2: the file ends before its first edge"},
	{"source,target\n", "g:1: the file ends before its first edge"},
	{"1 2\n\n3\n4 5\nx\n", `g:3: an edge needs two vertices, found "3"`},
	{"1 2\n3", "g:2: the file is truncated"},
	{"7\n1 2\n", "g:1: an edge needs two vertices"},
	{"1 x\n1 2\n", `g:1: the vertex "x" is not a non-negative integer`},
	{"x 1 0.5\n1 2\n", `g:1: the vertex "x" is not`},
	{"from to\n1 x\n1 2\n", `g:2: the vertex "x" is not`},
	{"from to\n1 x y\n1 2\n", `g:2: the vertex "x" is not`},
	{"from to\nann bob\n1 2\n", `g:2: the vertex "ann" is not`},
	{"1 x {'weight': 3}\n1 2\n", `g:1: the vertex "x" is not`},
	{"ann bob\nbob cy\n", `g:1: the vertex "ann" is not`},
	{"from,to\n" + strings.Repeat("ann,bob\n", 9) + "1,2\n", `g:2: the vertex "ann" is not`},
	{"1 2\nfrom to\n", `g:2: the vertex "from" is not`},
	{"-1 2\n", `g:1: the vertex "-1" is not`},
	{"1 2\n2 3x\n", `g:2: the vertex "3x" is not`},
	{"1 2.5\n", `g:1: the vertex "2.5" is not`},
	{"1 9223372036854775808\n", "g:1: the vertex \"9223372036854775808\" does not fit in 63 bits"},
	{"1 18446744073709551617\n", "does not fit in 63 bits"},
	{"1,1.23457E+11\n", "may have been rounded"},
	{"1 9007199254740993.0\n", "may have been rounded"},
	{"1;2.000\n", "could be 2 or 2000"},
	{"7\t1,024\n", `g:1: the vertex "1,024" is not`},
	{"1,024\t7\n", "g:1: the vertex"},
	{"7\t1 024\n", "g:1: a space in"},
	{"1\u00a0024\t7\n", "g:1: a space in"},
	{"1 024 000\t7\n", "g:1: a space in"},
	{"1,2\n#REF!,3\n", `g:2: the vertex "#REF!" is not`},
	{"1\t2\n3\t#N/A\n", `g:2: the vertex "#N/A" is not`},
	{"from\tto\tweight\n1\t2\t3\n4\t\t5\n", "g:3: an edge needs two vertices, but the field for one is empty"},
	{"1,2\n3,,4\n", "g:2: an edge needs two vertices, but the field for one is empty"},
	{"1,2\n\"3,4\n", "g:2: the vertex"},
	{"# Nodes: 9 Edges: 3\n1 2\n2 3\n", "g:3: the file is truncated: it ends after 2 of the 3 edges that line 1 declares"},
	{matrix + "pattern general\n%\n", "g:2: the file is truncated"},
	{matrix + "pattern general\n3 3 2\n1 2\n", "g:3: the file is truncated: it ends after 1 of the 2 edges that line 2"},
	{matrix + "real general\n30 30 1\n1 2", "g:3: the file is truncated: it ends before the weight"},
	{matrix + "pattern general\n3 3 1\n1 2\n2 3\n", "g:2: declares 1 edges, but the file holds 2"},
	{matrix + "pattern general\n3 3 1\n0 2\n", "g:3: vertex 0 is not among the vertices 1 to 3"},
	{matrix + "pattern general\n3 4 1\n1 2\n", "g:2: the matrix has 3 rows and 4 columns"},
	{matrix + "pattern general\n1 2\n", "g:2: expected the size of the matrix"},
	{matrix + "pattern general\n0 0 0\n", "g:2: declares a graph with no vertices"},
	{matrix + "pattern lopsided\n", `g:1: unknown symmetry "lopsided"`},
	{matrix + "\n", `g:1: expected "%%MatrixMarket`},
	{"%%MatrixMarket matrix array real general\n2 2\n", `g:1: only a Matrix Market "matrix coordinate" file`},
	{"c\na 1 2 3\n", "g:2: a DIMACS edge comes before the problem line"},
	{"p sp 3\n", `g:1: expected "p sp VERTICES EDGES"`},
	{"p cnf 3 1\n1 2 0\n", `g:1: unknown DIMACS problem "cnf"`},
	{"p sp 3 2\na 1 2 1\n", "g:2: the file is truncated"},
	{"p sp 3 1\na 1 4 1\n", "g:2: vertex 4 is not among"},
	{"p sp 3 1\n1 2 1\n", `g:2: expected "a FROM TO"`},
	{"p sp 3 1\np sp 3 1\n", "g:2: a second problem line"},
}

func TestFaultsNameTheirLineAndCause(t *testing.T) {
	for _, file := range bad {
		for saving, save := range someSavings() {
			for _, shares := range []int{1, 5} {
				if _, err := read(save(file.text), shares); err == nil || !strings.Contains(err.Error(), file.want) {
					t.Errorf("%q, %s, in %d shares: got %v, want %s", file.text, saving, shares, err, file.want)
					break
				}
			}
		}
	}
}

func TestFilesThatAreNotText(t *testing.T) {
	packed := gzipped(strings.Repeat("1 2\n", 1000))
	for content, want := range map[string]string{
		"":                        "g: the file is empty",
		"PK\x03\x04\x14\x00":      "zip archive",
		"BZh91AY&SY":              "bzip2",
		"\x7fELF\x02\x01\x01\x00": "binary data",
		packed[:len(packed)-8] + "\x00\x00\x00\x00" + packed[len(packed)-4:]: "g:1001: the gzip data is damaged",
		gzipped(strings.Repeat("x", 257) + "ustar\x0000"):                    "tar archive",
		"1 2\n3 4 " + strings.Repeat("x", maxLineBytes) + "\n5 6\n":          "g:2: the line is longer than 32 MiB",
	} {
		if _, err := read(content, 5); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestGzipCutAnywhereIsTruncated(t *testing.T) {
	var text strings.Builder
	for i := range 200 {
		fmt.Fprintln(&text, i*7919, i*104729)
	}
	packed := gzipped(text.String())
	for length := 2; length < len(packed); length += 7 {
		if _, err := read(packed[:length], 2); err == nil || !strings.Contains(err.Error(), "truncated") {
			t.Fatalf("cut at %d of %d bytes: got %v", length, len(packed), err)
		}
	}
}

func TestSharesOfALargeFile(t *testing.T) {
	var text strings.Builder
	var want []graph.Edge
	for i := range uint64(10000) {
		e := graph.Edge{From: graph.Mix(i) >> (1 + i%63), To: graph.MaxLabel - i}
		want = append(want, e)
		fmt.Fprintf(&text, "%d %d%s", e.From, e.To, []string{"\n", "\r\n", "\r", "\r\r\n"}[i%4])
	}
	for _, shares := range []int{1, 64} {
		if got, err := read(text.String(), shares); err != nil || !slices.Equal(got.edges, want) {
			t.Errorf("%d shares: got %d edges, %v", shares, len(got.edges), err)
		}
		if _, err := read(text.String()+"oops\n", shares); err == nil || !strings.HasPrefix(err.Error(), "g:10001: ") {
			t.Errorf("%d shares: got %v, want a fault on the last line", shares, err)
		}
	}
}

func TestRanksMustSeeTheSameFile(t *testing.T) {
	f, err := newFile("g", strings.NewReader("1 2\n"), 4, Options{})
	if err != nil {
		t.Fatal(err)
	}
	_, err = f.Check([]graph.Tally{{InputBytes: 4}, {InputBytes: 9}})
	if err == nil || !strings.Contains(err.Error(), "not the same file on every rank") {
		t.Errorf("got %v", err)
	}
}

func TestOpenRefusesWhatCannotBeReadAgain(t *testing.T) {
	dir := t.TempDir()
	pipe := filepath.Join(dir, "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{dir: "is a directory", pipe: "is a pipe", pipe + "s": "no such file"} {
		if _, err := Open(path, Options{}); err == nil || !strings.HasPrefix(err.Error(), path+": "+want) {
			t.Errorf("%s: got %v, want %s", path, err, want)
		}
	}
}

// FuzzRead checks that no content panics, and that neither the edges nor the
// fault depend on how the file is shared out.
func FuzzRead(f *testing.F) {
	for _, file := range good {
		f.Add(file.text, uint8(3))
	}
	for _, file := range bad {
		f.Add(savings["CRCRLF"](file.text), uint8(9))
	}
	for _, file := range readings {
		f.Add(file.text, uint8(len(file.text)))
	}
	options := []Options{{}, {}, {}, weighted, weighted, as(Headed), as(METIS), as(Adjacency), as(Matrix), in("3", "1"), in("a", "b", "4")}
	f.Fuzz(func(t *testing.T, content string, more uint8) {
		whole, wholeErr := readWith(options[int(more)%len(options)], content, 1)
		shared, sharedErr := readWith(options[int(more)%len(options)], content, 2+int(more%48))
		if fmt.Sprint(wholeErr) != fmt.Sprint(sharedErr) || wholeErr == nil && (whole.String() != shared.String() || !slices.Equal(whole.notes, shared.notes)) {
			t.Errorf("whole: %v, %v; in shares: %v, %v", whole.edges, wholeErr, shared.edges, sharedErr)
		}
	})
}

// FuzzFastPath checks that the fast path changes nothing but the speed.
func FuzzFastPath(f *testing.F) {
	for _, line := range []string{"1 2", "1\t2\t0.5", "1,2,x", "a 1 2 3", "1 2 ,3", "9223372036854775807;0;"} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		for _, h := range []head{
			{columns: firstTwo, format: Edges, watchWidth: true},
			{columns: columns{to: 1, weight: 2, direction: none}, format: Edges, Options: Options{Weighted: true}},
			{columns: firstTwo, format: DIMACS, marker: 'a'},
		} {
			p := parser{head: &h}
			if fast, ok := p.parseCommon([]byte(line)); ok {
				if slow, isEdge, err := p.parseAny([]byte(line), false); !isEdge || slow.Edge != fast.Edge || h.Weighted && slow.weight != fast.weight || h.watchWidth && slow.width != fast.width {
					t.Errorf("fast: %v; slow: %v, %v", fast, slow, err)
				}
			}
		}
	})
}
