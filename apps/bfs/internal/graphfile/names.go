package graphfile

import (
	"regexp"
	"slices"
	"strings"
)

// A pairing is two names that columns have for the ends of an edge.
type pairing struct {
	from, to *regexp.Regexp
	// known says that such columns are taken wherever they stand.
	known bool
}

func endName(words string) *regexp.Regexp {
	return regexp.MustCompile(`(?i)^[\W_]*(?:(?:node|vertex|id)[ _.-]?)?(?:` + words + `)[ _.-]?(?:node|vertex|n)?[ _.-]?(?:id|index|idx)?(?::(?:int|long))?\W*$`)
}

func pattern(text string) *regexp.Regexp { return regexp.MustCompile(`(?i)^\W*(?:` + text + `)\W*$`) }

const (
	fromWords = "source|src|from|origin"
	toWords   = "target|tgt|trg|dst|dest|destination|to"
	things    = "node|vertex|id|user|person|author|protein|gene|station|airport|page|paper"
)

// pairings has the likeliest first. What a pattern's group captures must be the
// same in both names.
var pairings = []pairing{
	{regexp.MustCompile(`(?i):START[_ ]ID\b`), regexp.MustCompile(`(?i):END[_ ]ID\b`), true},
	{endName("source|src"), endName("target|tgt|trg|dst|dest|destination"), true},
	{endName("from"), endName("to"), true},
	{endName(fromWords), endName(toWords), true},
	{pattern(`start[ _.-]?(?:node|vertex)[ _.-]?(?:id)?|_start`), pattern(`end[ _.-]?(?:node|vertex)[ _.-]?(?:id)?|_end`), true},
	{pattern(`((?:\w+[ _.-])?(?:` + things + `|n|v))[ _.-]?[1a][ _.-]?(?:id)?`), pattern(`((?:\w+[ _.-])?(?:` + things + `|n|v))[ _.-]?[2b][ _.-]?(?:id)?`), false},
	{pattern(`u`), pattern(`v`), false},
	{pattern(`i`), pattern(`j`), false},
	{pattern(`row`), pattern(`col|column`), false},
	{pattern(`sender(?:[ _]?id)?`), pattern(`(?:receiver|recipient)(?:[ _]?id)?`), false},
	{pattern(`(?:` + fromWords + `|start)[ _.-]?(\w*(?:` + things + `))`), pattern(`(?:` + toWords + `|end)[ _.-]?(\w*(?:` + things + `))`), false},
	{fromName, toName, false},
}

var (
	fromName, toName = endName(fromWords + "|start"), endName(toWords + "|end")
	// rowNumber names a first column that counts the rows.
	rowNumber = regexp.MustCompile(`(?i)^(|#|id|index|idx|row|no\.?|level_0|(edge|link)[ _]?id|unnamed: 0(\.\d)?)$`)
	// weightNames has the likeliest first. The last only begins with a word for a weight.
	weightNames = []*regexp.Regexp{
		pattern(`(?:edge[ _]?)?(?:weights?|wt|w)(?::\w+)?`),
		pattern(`(?:cost|length|distance|dist)s?[ _.-]?(?:k?m|mi|miles|ft|ms|min|usd|eur|[(\[:].*)?`),
		pattern(`(?:weight|cost|length|distance|dist)(?:[ _.-].*|\d+|(?-i:[A-Z][a-z]+))`),
	}
	// otherName names what else the row of an edge holds.
	otherName = pattern(`t|ts|time|timestamp|date|year|month|day|start|end|type|label|name|sign|key|rating|count|value|data|capacity|layer`)
	// vertexKind finds the kind of vertex in a name of Neo4j's or LDBC's.
	vertexKind = regexp.MustCompile(`(?i:_ID)\((.+)\)|^([A-Z][A-Za-z]+)\.id\b`)
)

// A pair is two columns that a pairing fits. The zero value is none.
type pair struct {
	from, to int
	known    bool
}

// pairIn returns the likeliest pair of columns, and whether a second has known names.
func pairIn(names []string) (best pair, second bool) {
	for _, p := range pairings {
		from := slices.IndexFunc(names, p.from.MatchString)
		if from < 0 {
			continue
		}
		stem := p.from.FindStringSubmatch(names[from])[1:]
		to := slices.IndexFunc(names, func(name string) bool {
			found := p.to.FindStringSubmatch(name)
			return found != nil && slices.EqualFunc(found[1:], stem, strings.EqualFold)
		})
		if to < 0 || best != (pair{}) && (from == best.from || to == best.to) {
			continue
		}
		// Of two such pairs the first counts, but a start and an end further on are times.
		if second = second || best.known && p.known; best == (pair{}) || p.known == best.known && from < best.from && (from == 0 || !isValue(names[from])) {
			best = pair{from, to, p.known}
		}
	}
	return best, second
}

// The ranks of a weight's name, which are places in weightNames.
const noWeight, surelyWeight, perhapsWeight = -1, 0, 2

func weightRank(name string) int {
	return slices.IndexFunc(weightNames, func(w *regexp.Regexp) bool { return w.MatchString(name) })
}

// isValue reports whether a name is that of a weight or another value of an edge.
func isValue(name string) bool { return otherName.MatchString(name) || weightRank(name) != noWeight }

// isAttribute reports whether a name is known not to be that of a vertex's column.
func isAttribute(name string) bool { return isValue(name) || rowNumber.MatchString(name) }

// areTwoKinds reports whether two names state different kinds of vertex.
func areTwoKinds(from, to string) bool {
	a, b := vertexKind.FindStringSubmatch(from), vertexKind.FindStringSubmatch(to)
	return a != nil && b != nil && a[1]+a[2] != b[1]+b[2]
}
