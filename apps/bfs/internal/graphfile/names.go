package graphfile

import (
	"regexp"
	"slices"
	"strings"
)

// A pairing is two names that columns have for the ends of an edge.
type pairing struct {
	from, to *regexp.Regexp
	// sure says that such columns hold nothing else, wherever they stand.
	sure bool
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
	// weightNames has the likeliest first.
	weightNames = []*regexp.Regexp{
		pattern(`(?:edge[ _]?)?(?:weights?|wt|w)(?::\w+)?`),
		pattern(`(?:cost|length|distance|dist)(?:[ _]?\(?\w{1,6}\)?)?(?::\w+)?`),
	}
	// otherName names what else the row of an edge holds.
	otherName = pattern(`t|ts|time|timestamp|date|year|type|label|name|sign|key|rating|count|value|data|capacity|layer`)
	// vertexKind finds the kind of vertex in a name of Neo4j's or LDBC's.
	vertexKind = regexp.MustCompile(`(?i:_ID)\((.+)\)|^([A-Z][A-Za-z]+)\.id\b`)
)

// A pair is two columns that a pairing fits.
type pair struct {
	from, to int
	sure     bool
}

// pairsIn returns the pairs of columns that could hold the edge, the likeliest first.
func pairsIn(names []string) []pair {
	var pairs []pair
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
		if to >= 0 && !slices.ContainsFunc(pairs, func(q pair) bool { return q.from == from || q.to == to }) {
			pairs = append(pairs, pair{from, to, p.sure})
		}
	}
	// Whatever pair comes first in a row is as good as any, and has a note if unsure.
	if i := slices.IndexFunc(pairs, func(p pair) bool { return p.from == 0 && p.to == 1 }); i > 0 && (pairs[i].sure || !pairs[0].sure) {
		pairs[0], pairs[i] = pairs[i], pairs[0]
	}
	return pairs
}

// isAttribute reports whether a name is known not to be that of a vertex's column.
func isAttribute(name string) bool {
	return otherName.MatchString(name) || slices.ContainsFunc(weightNames, func(w *regexp.Regexp) bool { return w.MatchString(name) })
}

// kindOf returns the kind of vertex that a column's name states, if it does.
func kindOf(name string) string {
	if found := vertexKind.FindStringSubmatch(name); found != nil {
		return found[1] + found[2]
	}
	return ""
}
