package graphfile

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// String gives the format, "<>" if undirected, the edges and the lone vertices.
func (p parsed) String() string {
	words := []string{p.info.Format}
	if p.info.Undirected {
		words = append(words, "<>")
	}
	for i, e := range p.edges {
		if words = append(words, fmt.Sprintf("%d-%d", e.From, e.To)); p.info.Weighted {
			words[len(words)-1] += fmt.Sprint(":", p.weights[i])
		}
	}
	for _, label := range p.lone {
		words = append(words, fmt.Sprint(label))
	}
	return strings.Join(words, " ")
}

func rows(n int, row func(i int) string) (text string) {
	for i := range n {
		text += row(i)
	}
	return text
}

var weighted = Options{Weighted: true}

func as(format Format) Options { return Options{Format: format} }

func in(chosen ...string) Options { return Options{Columns: chosen, Weighted: len(chosen) == 3} }

const (
	tntp  = "<NUMBER OF ZONES> 1\t\n<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 2\n<ORIGINAL HEADER>~ To From\n<END OF METADATA>\n\n"
	links = "\t1\t2\t900\t3\t6\t;\n~ closed\n  2  30 900 0.5 7;\n"
)

// readings has files that are read. One without a note must give none.
var readings = map[string]struct {
	options          Options
	text, want, note string
}{
	"METIS":                  {text: "4 5\n2 3 4\n1 3\n1 2 4\n1 3\n", want: "metis <> 1-2 1-3 1-4 2-3 3-4"},
	"METIS, lone vertices":   {text: "% c\n6 2\n\n3\n% c\n2 5\n \n3\n\n\n", want: "metis <> 2-3 3-5"},
	"METIS, last line lost":  {text: "3 1\n2\n1\n", want: "metis <> 1-2"},
	"METIS, weights":         {weighted, "3 2 001\n2 7\n1 7 3 0\n2 0\n", "metis <> 1-2:7 2-3:0", ""},
	"METIS, vertex weights":  {weighted, "3 1 11 2\n9 9 2 7\n9 9 1 7\n9 9\n", "metis <> 1-2:7", ""},
	"METIS, vertex sizes":    {text: "3 1 100\n3 2\n3 1\n1\n", want: "metis <> 1-2"},
	"DIMACS 10 multigraph":   {text: "3 6 100\n1 2 2\n1 1\n3\n", want: "metis <> 1-1 1-2 1-2 3-3"},
	"METIS, a triangle":      {text: "3 3\n2 3\n1 3\n1 2\n", want: "metis <> 1-2 1-3 2-3", note: "--format edges"},
	"METIS, regular":         {text: "4 6\n2 3 4\n1 3 4\n1 2 4\n1 2 3\n", want: "metis <> 1-2 1-3 1-4 2-3 2-4 3-4"},
	"METIS, one way":         {Options{Format: METIS, Directed: true}, "3 2\n2\n\n1\n", "metis <> 1-2 3-1", ""},
	"METIS, miscounted":      {as(METIS), "2 7\n2\n1\n", "metis <> 1-2", "declares 7 edges"},
	"not METIS":              {as(Edges), "3 3\n2 3\n1 3\n1 2\n", "edges 3-3 2-3 1-3 1-2", ""},
	"mutual adjacency lines": {text: "1 2 3\n2 1\n3 1\n4\n", want: "adjacency 1-2 1-3 2-1 3-1 4", note: "adjacency"},
	"adjacency lines":        {as(Adjacency), "# c\n7\n1: 2, 3\n2,7,\n", "adjacency 1-2 1-3 2-7 7", ""},
	"regular adjacency":      {text: "1 3 4\n3 4 1\n4 1 3\n", want: "edges 1-3 3-4 4-1", note: "--format adjacency"},
	"some weights":           {text: "1 2 5\n1 3\n", want: "edges 1-2 1-3", note: "g:2: the rows differ in width"},
	"matrix":                 {Options{Format: Matrix, Weighted: true}, "0,2.5,0\n\n0,0,1\n0,0,0\n", "matrix 0-1:2.5 1-2:1", ""},
	"METIS but for a time":   {text: "3 2 1 1199\n2 3 1 1200\n2 3 1 1201\n", want: "edges 3-2 2-3 2-3", note: "--format edges"},
	"three weighted edges":   {text: "1 2 5\n2 3 7\n1 3 2\n", want: "edges 1-2 2-3 1-3"},

	"size in a comment":       {text: matrix + "pattern symmetric\n% 4 4 2\n2 1\n3 2\n", want: "mtx <> 2-1 3-2"},
	"size above a loop":       {weighted, matrix + "integer general\n% 4 4 2\n1 1 5\n3 2 1\n", "mtx 1-1:5 3-2:1", ""},
	"size and other comment":  {text: matrix + "pattern general\n% 9 9 9\n4 4 1\n2 1\n", want: "mtx 2-1"},
	"size line":               {text: "4 3\n1 2\n2 3\n3 4\n", want: "edges 1-2 2-3 3-4", note: "for the size"},
	"size line over weights":  {weighted, "3 2\n2 3 5\n1 2 4\n", "edges 2-3:5 1-2:4", "for the size"},
	"size line of a matrix":   {text: "3 3 2\n2 3\n1 2\n", want: "edges 2-3 1-2", note: "for the size"},
	"a path, or a size line":  {text: "4 3\n3 2\n2 1\n2 3\n", want: "edges 4-3 3-2 2-1 2-3", note: "could be the size"},
	"a size that is wrong":    {text: "3 9\n3 1\n1 2\n2 3\n", want: "edges 3-9 3-1 1-2 2-3", note: "could be the size"},
	"size on two lines":       {as(Headed), "13\n2\n0 5\n4 3\n", "edges 0-5 4-3", ""},
	"a first row to skip":     {as(Headed), "0,1\n5,6\n", "edges 5-6", ""},
	"points beside commas":    {weighted, "1\t2\t1.200\n2\t3\t0,5\n", "edges 1-2:1.2 2-3:0.5", "group thousands"},
	"points in semicolons":    {weighted, "1;2;950\n2;3;1.200\n", "edges 1-2:950 2-3:1.2", "group thousands"},
	"three decimals":          {weighted, "1,2,950\n2,3,1.200\n", "edges 1-2:950 2-3:1.2", ""},
	"KONECT, undirected":      {weighted, "% sym posweighted\n% 2 4 4\n1 2 3 99\n3 2 .5 99\n", "edges <> 1-2:3 3-2:0.5", ""},
	"KONECT, bipartite":       {as(Edges), "% bip unweighted\n1 1\n", "edges 1-1", ""},
	"SNAP, undirected":        {text: "# Undirected graph: x\n# FromNodeId\tToNodeId\n1\t2\n", want: "edges <> 1-2"},
	"SNAP, saved twice":       {text: "# Directed Node Graph\n# (graph is undirected)\n1\t2\n", want: "edges 1-2"},
	"a hint of the direction": {text: "# roads, undirected\n1 2\n", want: "edges <> 1-2", note: "--undirected"},
	"the hint overruled":      {Options{Directed: true}, "# roads, undirected\n1 2\n", "edges 1-2", ""},
	"Gephi, undirected":       {weighted, "Source,Target,Type,Id,Label,Weight\n1,2,Undirected,0,,2.0\n", "edges <> 1-2:2", ""},
	"Gephi, mixed":            {text: "Source;Target;Type\n1;2;Undirected\n2;3;Directed\n3;4;undirected\n", want: "edges 1-2 2-1 2-3 3-4 4-3"},
	"Gephi, by default":       {text: "Source,Target,Type\n1,2,Directed\n2,3,\n", want: "edges 1-2 2-3"},
	"Gephi, misspelt":         {text: "Source,Target,Type\n1,2,Undirectd\n2,3,Undirected\n", want: "edges 1-2 2-3 3-2", note: "g:2: expected Directed or Undirected"},
	"mutual and other types":  {text: "source,target,type\n2,1,mutual\n2,3,oneway\n", want: "edges 2-1 1-2 2-3", note: "g:3: expected Directed"},
	"KONECT, sides apart":     {text: "% bip unweighted\n% 2 2 2\n1 101\n2 102\n", want: "edges 1-101 2-102", note: "bipartite"},
	"a comment over a gap":    {text: "# id,source,target,weight\n0,10,20,\n", want: "edges 10-20"},
	"a type of relation":      {text: "source,target,type\n1,2,knows\n", want: "edges 1-2"},

	"Pajek":                    {text: "*Network a\n*Vertices 3\n1 \"7\" 0.1 0.2\n2 9\n% c\n*Arcs\n 1 2\n2 3 1 c Blue\n", want: "pajek 1-2 2-3"},
	"Pajek, undirected":        {weighted, "*vertices 3\n*arcs\n\n*edges\n2 1 0.5\n3 2\n", "pajek <> 2-1:0.5 3-2:1", ""},
	"Pajek, mixed":             {text: "*Vertices 3\n*Edges :1 \"a\"\n1 2\n*Arcs :2 \"b\"\n2 3\n", want: "pajek 1-2 2-1 2-3"},
	"Pajek, mixed, one way":    {Options{Directed: true}, "*Edges\n1 2\n*Arcs\n2 3\n", "pajek 1-2 2-3", ""},
	"Pajek's lists":            {weighted, "*Vertices 4\n*Arcslist\n1 2 3\n*Edgeslist\n3 4\n", "pajek 1-2:1 1-3:1 3-4:1 4-3:1", ""},
	"Pajek's matrix":           {weighted, "*Vertices 2\n1 a\n2 b\n*Matrix\n0 5\n7 0\n", "pajek 1-2:5 2-1:7", ""},
	"a Pajek project":          {text: "*Vertices 2\n*Arcs\n1 2\n*Partition p\n*Vertices 2\n1\n1\n", want: "pajek 1-2"},
	"UCINET":                   {weighted, "DL N = 3\nFORMAT = EDGELIST1\nLABELS:\n7, 8\n9\nDATA:\n1 2 4\n2,3\n", "ucinet 1-2:4 2-3:1", ""},
	"UCINET on one line":       {text: "dl, n 3, format el1, data: 1 2\n2 3\n", want: "ucinet 1-2 2-3"},
	"UCINET, no data phrase":   {text: "dl\nformat=edgelist\nn=2\n1 2\n", want: "ucinet 1-2"},
	"UCINET's lists":           {text: "dl n=3 format=nodelist1\nlabels embedded:\ndata:\n10 20 30\n", want: "ucinet 10-20 10-30"},
	"UCINET's matrix":          {text: "dl n=2\ndata:\n0 1\n1 0\n", want: "ucinet 1-2 2-1"},
	"UCINET's zero":            {text: "dl n=3 format=edgelist1\ndata:\n1 2 10\n2 3 0\n", want: "ucinet 1-2 2-3", note: "g:4: took a tie of value 0"},
	"TNTP":                     {weighted, tntp + "~ \tInit node \tTerm node \tCapacity \tLength (ft)\tFree Flow Time \t;\n" + links, "tntp 1-2:3 2-30:0.5", ""},
	"TNTP, no header":          {weighted, tntp + links, "tntp 1-2:3 2-30:0.5", ""},
	"TNTP, names with spaces":  {weighted, tntp + "~ Init node Term node Capacity Length Time ;\n" + links, "tntp 1-2:3 2-30:0.5", ""},
	"TNTP, by time":            {in("1", "2", "free_flow_time"), tntp + links, "tntp 1-2:6 2-30:7", ""},
	"TNTP, numbered links":     {weighted, "<END OF METADATA>\n~ id tail head length\n0 1 2 3;\n", "tntp 1-2:3", ""},
	"TNTP, a remark":           {weighted, tntp + "~ data from town\n" + links, "tntp 1-2:3 2-30:0.5", ""},
	"TNTP, links between tabs": {weighted, "<END OF METADATA>\n~\tlink id\tinit_node\tterm_node\tlength\n\t0\t1\t2\t3\t;\n", "tntp 1-2:3", ""},
	"TNTP's zones":             {text: "<FIRST THRU NODE> 2\n" + tntp + links, want: "tntp 1-2 2-30", note: "g:1: keeps traffic"},

	"pandas, tabs":             {text: "\tsource\ttarget\n0\t10\t20\n", want: "edges 10-20"},
	"pandas, spaces":           {text: " source target\n0 10 20\n", want: "edges 10-20"},
	"pandas, aligned":          {text: "    a   b\n0  10  20\n", want: "edges 10-20", note: `column 2 ("a")`},
	"pandas, no names":         {text: ",0,1\n0,10,20\n1,20,30\n", want: "edges 10-20 20-30", note: "column 2"},
	"pandas, no names, tabs":   {text: "\t0\t1\n0\t10\t20\n1\t20\t30\n", want: "edges 10-20 20-30", note: "column 2"},
	"pandas, no names, spaces": {in("3", "2"), " 0 1\n0 10 20\n", "edges 20-10", ""},
	"pandas, saved twice":      {text: ",Unnamed: 0,a,b\n0,0,10,20\n", want: "edges 10-20", note: "column 3"},
	"pandas, no header":        {text: "0,10,20\n1,20,30\n", want: "edges 0-10 1-20", note: "--columns 2,3"},
	"pandas, no index":         {text: "0,1\n10,20\n", want: "edges 0-1 10-20", note: "--format headed"},
	"indented edges":           {text: "\t0\t1\n\t1\t0\n", want: "edges 0-1 1-0"},
	"R, unquoted": {
		text: "from to\n" + rows(8, func(i int) string { return fmt.Sprintln(i+1, 20, 30) }), want: "edges" + strings.Repeat(" 20-30", 8), note: "column 2",
	},
	"a nameless weight":     {weighted, "from to\n1 2 5\n2 3 7\n", "edges 1-2:5 2-3:7", ""},
	"an id that repeats":    {text: "id,friend,since\n1,2,9\n1,3,9\n", want: "edges 1-2 1-3", note: `column 1 ("id")`},
	"header in a comment":   {text: "# id,source,target\n0,10,20\n", want: "edges 10-20"},
	"NumPy's header":        {weighted, "# time,dst,src,weight\n9 1 2 5\n", "edges 2-1:5", ""},
	"a captioned header":    {text: "% Columns: time from to\n% by me\n9 1 2\n", want: "edges 1-2"},
	"a sentence":            {text: "# edges from to\n1 2 5\n", want: "edges 1-2", note: "--columns"},
	"Neo4j":                 {text: ":START_ID(P),since:int,:END_ID(P),:TYPE\n1,2001,2,KNOWS\n", want: "edges 1-2"},
	"Neo4j, two kinds":      {text: "a:START_ID(P),b:END_ID(M)\n1,2\n", want: "edges 1-2", note: "bipartite"},
	"LDBC":                  {text: "creationDate|Person1Id|Person2Id\n2010-01-03|1|2\n", want: "edges 1-2", note: "column 2"},
	"times before the ends": {text: "start,end,source,target\n5,6,1,2\n", want: "edges 1-2"},
	"times after the ends":  {text: "node1,node2,start,end\n1,2,5,6\n", want: "edges 1-2", note: "node1"},
	"a source of data":      {text: "source,from,to\n9,1,2\n", want: "edges 1-2"},
	"two pairs of names":    {text: "from,to,source,target\n1,2,3,4\n", want: "edges 1-2", note: "--columns"},
	"a later pair of text":  {text: "entrez_a,entrez_b,gene_a,gene_b\n1,2,AB,CD\n2,3,CD,EF\n", want: "edges 1-2 2-3", note: "entrez_a"},
	"a later likely pair":   {text: "citing,cited,author1,author2\n1,2,7,8\n2,3,8,7\n", want: "edges 1-2 2-3", note: "--columns"},
	"the same, numbered":    {text: ",citing,cited,start,end\n0,1,2,7,8\n1,2,3,8,9\n", want: "edges 1-2 2-3", note: "--columns"},
	"values, then a pair":   {text: "year,month,u,v\n1,2,7,8\n2,1,7,9\n", want: "edges 7-8 7-9", note: "column 3"},
	"codes, then a pair":    {text: "zone,route,u,v\n1,50,7,8\n1,51,8,9\n", want: "edges 7-8 8-9", note: "column 3"},

	"a later known pair":  {text: "ego,alter,from,to\n1,2,1990,1995\n", want: "edges 1990-1995", note: "--columns"},
	"a pair in a comment": {text: "# a,b,u,v\n1,2,7,8\n2,3,8,9\n", want: "edges 1-2 2-3", note: "--columns"},
	"two likely pairs":    {text: "year,i,j,user1,user2\n9,1,2,7,8\n", want: "edges 1-2", note: "column 2"},
	"METIS but for loops": {text: "2 1 11\n3 1 26\n4 2 29\n", want: "edges 2-1 3-1 4-2", note: "--columns"},
	"one code and a pair": {text: "route,station1,station2\n1,1,2\n", want: "edges 1-2", note: "column 2"},
	"ids with gaps":       {text: "0;0;1\n1;1;2\n4;2;3\n", want: "edges 0-0 1-1 4-2", note: "--columns 2,3"},
	"a weighted path":     {text: "1 2 5\n2 3 7\n3 4 2\n", want: "edges 1-2 2-3 3-4"},
	"as wide as long":     {text: "a,b,c,d,e,f\n" + strings.Repeat("1,2,5,1,60,9\n", 6), want: "edges" + strings.Repeat(" 1-2", 6), note: "--columns"},
	"the same, bare":      {text: strings.Repeat("1,2,5,1,60,9\n", 6), want: "edges" + strings.Repeat(" 1-2", 6), note: "--format matrix"},
	"perhaps transposed":  {text: "1 2 3 4 5 6\n2 3 4 5 6 7\n", want: "edges 1-2 2-3", note: "transpose"},
	"unknown names":       {text: "a,b,c\n1,2,3\n", want: "edges 1-2", note: `column 1 ("a") and column 2 ("b")`},
	"a time first": {
		text: rows(8, func(i int) string { return fmt.Sprintln(900, i%2, 1-i%2) }), want: "edges" + strings.Repeat(" 900-0 900-1", 4), note: "--columns 2,3",
	},
	"columns by name":     {in("B", "c", "a"), "a;b;c\n0,5;2;3\n", "edges 2-3:0.5", ""},
	"columns by number":   {in("2", "3"), "Route 1,5,6\nRoute 2,6,7\n", "edges 5-6 6-7", ""},
	"numbers and a title": {in("3", "2"), "x,y,z\n1,2,3\n", "edges 3-2", ""},
	"marks in cells":      {text: "name,from,to\n#1,1,2\nRoute #2,2,3 # a, b\n# off\n50 %,3,4\n", want: "edges 1-2 2-3 3-4"},
	"a row switched off":  {text: "id,from,to\n#0,1,2\n1,2,3\n", want: "edges 2-3"},
	"a mark in quotes":    {text: "name from to\n\"Route #1\" 1 2\n", want: "edges 1-2"},
	"lines in a cell":     {text: "note,from,to\n\"a\n7,8,9\n\"\"b\"\"\",1,2\n\"\n\",2,3\nc,3,4\n", want: "edges 1-2 2-3 3-4"},
	"stray quotes":        {text: "1,2,\"a\n2,3,\"b\n3,4,5\" pipe\n", want: "edges 1-2 2-3 3-4"},

	"ditto marks":            {text: "from\tto\troad\n1\t2\tA\n2\t3\t\"\n3\t4\t\"\n", want: "edges 1-2 2-3 3-4", note: "g:3: took a quote for text"},
	"ditto marks first":      {text: "road,from,to\n\",1,2\n\",2,3\nB,3,4\n", want: "edges 1-2 2-3 3-4", note: "quote"},
	"two ditto marks":        {text: "road,kind,from,to,year\nA,B,1,2,9\n\",\",2,3,9\n", want: "edges 1-2 2-3"},
	"dittos before weight":   {weighted, "from;to;a;b;cost;year\n1;2;\";\";5;9\n2;3;\";x;6;9\n3;4;\";x;7;9\n", "edges 1-2:5 2-3:6 3-4:7", "quote"},
	"an inch mark closes":    {text: "1,2,\"big\n2,3,x\n3,4,5\"\n", want: "edges 1-2 2-3 3-4", note: "quote"},
	"a quote in a header":    {text: "id,from,to,\"size\nA,1,2,x\nB,2,3,5\"\n", want: "edges 1-2 2-3"},
	"numbers after a cell":   {text: "id,from,to,note,a,b\n0,1,2,\"x\ny\",7,8\n", want: "edges 1-2"},
	"a title over cells":     {text: "Links from page to page\n1,2,7,8,9\n", want: "edges 1-2", note: "--columns"},
	"ids over gaps in cells": {text: "0,5,6,\n1,5,7,x\n", want: "edges 0-5 1-5", note: "--columns 2,3"},
	"a header of 2 lines":    {text: "from,to,\"size\n(m)\"\n1,2,\"at\n7,8\"\n", want: "edges 1-2"},
	"apostrophes":            {text: "a,b,from,to,year\nA,B,1,2,9\n's Hof,John's,2,3,9\n", want: "edges 1-2 2-3"},
	"a short quoted row":     {text: "a,b,from,to,year\n\"x,y\",7,1,2\n", want: "edges 1-2"},

	"R's short labels":     {text: "99999 1e+05\n1.2e+07 12000001\n", want: "edges 99999-100000 12000000-12000001"},
	"Java's short labels":  {text: "1.234567E7 1.2345678E7\n", want: "edges 12345670-12345678"},
	"perhaps rounded":      {text: "1e+06 5\n", want: "edges 1000000-5", note: "rounded"},
	"one column rounded":   {text: "1234567 1.23457e+06\n", want: "edges 1234567-1234570", note: "rounded"},
	"said to be exact":     {as(Edges), "1.23e+06 5\n", "edges 1230000-5", ""},
	"rounded to 32 bits":   {text: strings.Repeat("16777218.0 33554436.0\n", 8), want: "edges" + strings.Repeat(" 16777218-33554436", 8), note: "32-bit"},
	"weights as they come": {weighted, "1 2 0\n2 3 -0.0\n3 4 1e-3\n4 5 \"2\" # c\n", "edges 1-2:0 2-3:0 3-4:0.001 4-5:2", ""},
	"NetworkX's weights":   {weighted, "1 2 {'c': 'a', 'weight': 3}\n2 3 {'weight': np.float64(0.5)}\n", "edges 1-2:3 2-3:0.5", ""},
	"a weight by name":     {weighted, "cost,from,to,year\n4,1,2,1999\n", "edges 1-2:4", ""},
	"a weight with a unit": {weighted, "from,to,district,dist_km\n1,2,30,4\n", "edges 1-2:4", ""},
	"a weight, perhaps":    {weighted, "from,to,lanes,cost_centre\n1,2,3,4\n", "edges 1-2:4", "--columns"},
	"the one number left":  {weighted, "from,to,name,km\n1,2,A #1,4\n", "edges 1-2:4", `column 4 ("km")`},
	"numbers left out":     {weighted, "1 2 3 4\n5 6 7 8\n5 7 7 8\n5 8 7 8\n5 9 7 8\n", "edges 1-2:3 5-6:7 5-7:7 5-8:7 5-9:7", "column 3"},
	"DIMACS lengths":       {weighted, "p sp 2 1\na 1 2 7\n", "dimacs 1-2:7", ""},
	"DIMACS costs":         {weighted, "p min 2 1\na 1 2 0 9 7\n", "dimacs 1-2:7", ""},
}

func TestAFileIsReadAsWhatItShows(t *testing.T) {
	for name, file := range readings {
		for _, saving := range []string{"as it is", "CRCRLF", "gzipped UTF-16"} {
			for _, shares := range []int{1, 7} {
				got, err := readWith(file.options, savings[saving](file.text), shares)
				notes := strings.Join(got.notes, "\n")
				if err != nil || got.String() != file.want || !strings.Contains(notes, file.note) || file.note == "" && notes != "" {
					t.Errorf("%s, %s, in %d shares: got %v with notes %q and error %v", name, saving, shares, got, notes, err)
				}
			}
		}
	}
}

func TestACommentGivesTheDirection(t *testing.T) {
	for want, comments := range map[string][]string{
		"edges <> 1-2": {
			"Undirected", "This graph is UNDIRECTED.", "type: undirected", "directed: false", "directed=0", "is_directed = no",
			"undirected: true", "not directed", "An undirected, unweighted graph", "bidirectional",
		},
		"edges 1-2":                 {"Directed", "not undirected", "This is not an undirected graph", "undirected: false", "non-undirected", "it isn't undirected"},
		"edges <> 1-2, with a note": {"Undirected, no loops", "no weights, undirected", "the karate club (undirected)", "undirected: 0-based labels"},
		"edges 1-2, with a note": {
			"made from an undirected graph", "do not treat as undirected", "directed version of an undirected graph", "originally undirected",
		},
	} {
		for _, comment := range comments {
			file, err := read("# "+comment+"\n1 2\n", 1)
			got := file.String()
			if len(file.notes) > 0 {
				got += ", with a note"
			}
			if err != nil || got != want {
				t.Errorf("%q: got %s and %v, want %s", comment, got, err, want)
			}
		}
	}
}

var refusals = []struct {
	options    Options
	text, want string
}{
	{text: "*Vertices 2\n1\n2\n", want: "g:1: no *Arcs or *Edges"},
	{text: "*Vertices 2\n*Links\n1 2\n", want: "g:2: expected a Pajek section"},
	{text: "*Vertices 2\n*Arcs\n1 2\n*Network b\n*Vertices 2\n*Edges\n2 1\n", want: "g:6: \"*Edges\" belongs to a second network"},
	{text: "*Vertices 2\n*Matrix\n0 1\n", want: "g:3: the matrix has 1 rows"},
	{text: "*Vertices 3\n*Arcslist\n1: 2 3\n", want: `g:3: the vertex "1:"`},
	{as(Pajek), "1 2\n", `g:1: expected Pajek's "*Vertices N"`},
	{text: "<NUMBER OF LINKS> 2\n1 2 9 3 ;\n", want: "g:2: the file is truncated"},
	{text: "<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n2 : 5.0;\n", want: "g:3: expected a link"},
	{in("1", "2", "tax"), "<END OF METADATA>\n1 2 9 3 ;\n", "no header has the names"},
	{text: "Creator \"x\"\ngraph\n[\n", want: "GML"},
	{text: "graph\n[\n  node\n  [\n    id 1\n", want: "GML"},
	{text: "graph [\n", want: "GML"},
	{text: "<?xml version=\"1.0\"?>\n" + strings.Repeat("<!-- a b -->\n", 9) + "<graphml xmlns=\"x\">\n", want: "GraphML"},
	{text: "<?xml version=\"1.0\"?><gexf version=\"1.2\">\n", want: "GEXF"},
	{text: "DL n=2 format=lowerhalf\ndata:\n0\n1 0\n", want: "g:1: bfs does not read this UCINET lowerhalf"},
	{text: "dl\nN = 3\ndata:\n1 2\n", want: "g:4: the row has 2 entries"},
	{text: "dl nr=2 nc=2 format=edgelist2\ndata:\n1 1\n", want: "g:1: the graph is bipartite"},
	{text: "dl n=2 format=el1 labels embedded data:\nann bob\n", want: `g:2: the vertex "ann"`},
	{text: "dl n=2 nm=2 format=el1\ndata:\n1 2\n!\n2 1\n", want: "g:4: an edge needs two vertices"},
	{text: "digraph G {\n1 -> 2\n", want: "DOT"},
	{text: "{\"nodes\": [1, 2]}\n", want: "JSON"},
	{text: "% bip unweighted\n1 1\n", want: "g:1: the graph is bipartite"},
	{text: ":START_ID(P),:END_ID(M)\n1,2\n2,1\n", want: "bipartite"},
	{text: "% sym unweighted\n% 3 4 4\n1 2\n", want: "g:3: the file is truncated"},
	{text: "0 1 0\n0 0 1\n0 0 0\n", want: "--format matrix"},
	{text: "0,2,3,0\n5,0,1,0\n0,0,0,1\n7,0,0,0\n", want: "--format matrix"},
	{text: "a,b,c\n0,1,0\n0,0,1\n0,0,0\n", want: "matrix"},
	{text: ",0,1,2\n0,0,1,0\n1,0,0,1\n2,0,0,0\n", want: "matrix"},
	{text: strings.Repeat("1 2 ", 8) + "\n" + strings.Repeat("2 3 ", 8) + "\n", want: "transpose"},
	{as(Matrix), "0 1 0\n0 0 1\n", "2 rows and 3 columns"},
	{as(Matrix), "0 1\n0 0 1\n", "g:2: the row has 3 entries"},
	{text: "1 2 3 4 5\n2 3\n3 4 5\n", want: "--format adjacency"},
	{text: "5 7\n2 3 4 5\n1 3\n1 2 4\n", want: "As METIS: the file is truncated"},
	{text: "3 2 1\n2 0.1 3 0.2\n3 0.3\n\n", want: "at one end only"},
	{as(METIS), "2 1\n2\n\n", "at one end only"},
	{as(METIS), "2 1\n1\n0\n", "g:3: vertex 0 is not among"},
	{as(METIS), "2 1\n2\n\n1\n", "g:4: would be vertex 3"},
	{as(METIS), "2 1 1\n2 5\n1\n", "g:3: the weight of the last neighbour is missing"},
	{as(METIS), "2 1 7\n", "g:1: expected the METIS header"},
	{as(METIS), "p sp 1 0\n", "g:1: this line says"},
	{as(DIMACS), "1 2\n", "g:1: expected the DIMACS problem line"},
	{text: "1.2345e+06 1.23451e+06\n", want: `g:1: the vertex "1.23451e+06" looks rounded`},
	{text: "name,from,to\na,1,2\nb,5,1,2\n", want: "g:3: the row has 4 cells"},
	{text: "x,y,z\nann,1,2\n", want: "--columns"},
	{text: "from,to,note\n1,2,\"a\nb\"\nx,3\n", want: `g:4: the vertex "x"`},
	{text: "from\tto\n1\t2\n\"\t3\n\"\t4\n", want: `g:3: the vertex "\""`},
	{in("a", "q"), "a,b\n1,2\n", "no header has the names of --columns a,q"},
	{in("a", "b"), "1,2\n", "no header"},
	{in("1", "5"), "1,2\n", "found no edge in --columns 1,5"},
	{in("1", "2"), "p sp 1 0\n", "--columns goes with an edge list"},
	{weighted, "1 2 3\n2 3\n", "g:2: the weight is missing"},
	{weighted, "1\t2\t3\t9\n2\t3\t\t9\n", "g:2: the weight is missing"},
	{weighted, "1 2 {}\n", "g:1: the weight is missing"},
	{weighted, matrix + "pattern general\n2 2 1\n1 2\n", "g:3: the weight is missing"},
	{weighted, matrix + "complex general\n", "complex"},
	{weighted, matrix + "real skew-symmetric\n", "negative"},
	{weighted, "2 1\n2\n1\n", "g:1: declares no weights"},
	{weighted, "2 1 1\n2 5\n1 6\n", "two weights"},
	{weighted, "2 1 1\n2 -5\n1 -5\n", `g:2: the weight "-5" is negative`},
	{weighted, "1 2 3\n2 3 -0.5\n", `g:2: the weight "-0.5" is negative`},
	{weighted, "1 2 NaN\n", "g:1: the weight \"NaN\" is not"},
	{weighted, "1 2 1e999\n", "is not a finite number"},
	{weighted, "1 2 1e300\n", "too large"},
	{weighted, "1 2 9007199254740993\n", "above 2^53"},
	{weighted, "1;2;1,024\n", "thousands"},
	{weighted, "from,to,weight\n1,2,3\n2,3,0,5\n", "g:3: the row has 4 cells"},
	{weighted, "from,to,weight\n1,2,0,5\n", "g:2: the row has 4 cells"},
	{weighted, "from,to,minutes,district\n1,2,3,4\n", "--columns FROM,TO,WEIGHT"},
	{weighted, "from,to,COSTUME,lengthy,weighted\n1,2,3,4,5\n", "--columns FROM,TO,WEIGHT"},
	{text: "a,b,source,target\n1,2,x,y\n2,3,y,z\n", want: "g:2: expected an edge in the columns that the header names"},
	{weighted, "from,to,a,b\n1,2,3,4\n", "--columns FROM,TO,WEIGHT"},
}

func TestARefusalNamesItsCause(t *testing.T) {
	for _, file := range refusals {
		for _, shares := range []int{1, 7} {
			if got, err := readWith(file.options, file.text, shares); err == nil || !strings.Contains(err.Error(), file.want) {
				t.Errorf("%q in %d shares: got %v and %v, want %s", file.text, shares, got, err, file.want)
				break
			}
		}
	}
}

// What lies beyond the rows that Open looks at must be noticed too.
func TestLongFiles(t *testing.T) {
	const n = 5000
	var edges, ring strings.Builder
	for i := range n {
		fmt.Fprintln(&edges, i/2, i)
		fmt.Fprintln(&ring, (i+n-1)%n+1, (i+1)%n+1)
	}
	for text, want := range map[string]struct {
		format Format
		edges  int
		note   string
	}{
		edges.String() + "1 2 3 4\n":          {Edges, n + 1, "g:5001: the rows differ in width"},
		edges.String() + "1e+07 1\n":          {Edges, n + 1, "g:5001: the vertex \"1e+07\" may have been rounded"},
		fmt.Sprintln(n+5, n) + edges.String(): {Edges, n, "for the size"},
		fmt.Sprintln(n, n) + ring.String():    {METIS, n, "METIS"},
	} {
		got, err := read(text, 3)
		if err != nil || got.info.Format != string(want.format) || len(got.edges) != want.edges ||
			!slices.ContainsFunc(got.notes, func(note string) bool { return strings.Contains(note, want.note) }) {
			t.Errorf("got %d edges as %s with %q and %v, want %+v", len(got.edges), got.info.Format, got.notes, err, want)
		}
	}
}
