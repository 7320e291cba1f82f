package graphfile

import "regexp"

const exportAdvice = ", which bfs does not read: export an edge list"

// foreignText lists formats by a line of their head. Many go on with lines that
// look like edges, and mean something else.
var foreignText = []struct {
	line   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`(?i)^\W*\*(node|tie) data`), "is a VNA file" + exportAdvice},
	{regexp.MustCompile(`(?i)<graphml|<gexf|^\W*<(\?xml|!--)`), "is an XML file, such as GraphML or GEXF" + exportAdvice},
	{regexp.MustCompile(`(?i)^\s*<(!DOCTYPE html|html)`), "is a web page: download the graph file itself"},
	{regexp.MustCompile(`^\s*((graph|node)\s*\[|directed\s+[01]\s*$|id\s+\d+\s*$|Creator\s+")`), "is a GML file" + exportAdvice},
	{regexp.MustCompile(`(?i)^\s*(strict\s+)?(di)?graph\b[^{]*\{`), "is a Graphviz DOT file" + exportAdvice},
	{regexp.MustCompile(`^\s*(\{\s*("|$)|\[\s*[\[{])`), "is a JSON file" + exportAdvice},
	{regexp.MustCompile(`(?i)^\s*nodedef>`), "is a GDF file" + exportAdvice},
	{regexp.MustCompile(`^\s*\(tlp\b`), "is a Tulip file" + exportAdvice},
	{regexp.MustCompile(`^\s*LEDA\.GRAPH`), "is a LEDA file" + exportAdvice},
	{regexp.MustCompile(`^\s*(Weighted)?AdjacencyGraph\s*$`), "is a Ligra file" + exportAdvice},
	{regexp.MustCompile(`(?i)^\s*(33D32945\b|SECTION\s+(Graph|Comment))`), "is a SteinLib file" + exportAdvice},
	{regexp.MustCompile(`^\s*(DIMENSION\s*:|(NODE_COORD|EDGE_DATA|EDGE_WEIGHT)_SECTION)`), "is a TSPLIB file" + exportAdvice},
	{regexp.MustCompile(`(?i)^[rcpi][sunhzr][ae]( +\d+){3,4}\s*$`), "is a Harwell-Boeing file: use its Matrix Market form"},
	{regexp.MustCompile(`^version https://git-lfs`), "is a Git LFS pointer: fetch the file itself with git lfs pull"},
}

// foreignAdvice says what a file is if one line gives it away as no graph that we read.
func foreignAdvice(line []byte) (advice string, found bool) {
	const most = 4096
	for _, kind := range foreignText {
		if kind.line.Match(line[:min(len(line), most)]) {
			return kind.advice, true
		}
	}
	return "", false
}
