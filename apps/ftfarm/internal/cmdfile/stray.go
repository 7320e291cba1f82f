package cmdfile

import (
	"fmt"
	"regexp"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// strayQuotes matches a word in which quotes on different lines both follow a letter or digit,
// other than that of an option.
var strayQuotes = regexp.MustCompile(`^[^-'"][^'"]*?\b('[^']*\n[^']*\w'|"[^"]*\n[^"]*\w")`)

// checkStrayQuotes refuses lines that only apostrophes or inch marks have joined, since
// the commands between those would pass for text.
func checkStrayQuotes(p piece, number int) error {
	if p.lines == 1 {
		return nil
	}
	for node := range syntax.Preorder(p.tree) {
		if call, ok := node.(*syntax.CallExpr); ok {
			for _, word := range call.Args {
				if len(word.Parts) > 1 && isQuoted(word.Parts[1]) && strayQuotes.MatchString(p.text[word.Pos().Offset():word.End().Offset()]) {
					return fmt.Errorf("line %d has a quote inside a word that only line %d closes; put a backslash before each, or if they are a pair, start the word with the quote",
						number+int(word.Pos().Line())-1, number+int(word.Parts[1].End().Line())-1)
				}
			}
		}
	}
	return nil
}

// checkReturns refuses a carriage return outside quotes. Some editors show a line end
// there and the shell sees none, so either reading could run what was not meant.
func checkReturns(text string, tree *syntax.File, number int) error {
	if !strings.Contains(text, "\r") {
		return nil
	}
	bare := []byte(text)
	if tree != nil {
		for node := range syntax.Preorder(tree) {
			if r, ok := node.(*syntax.Redirect); ok && r.Hdoc != nil {
				clear(bare[r.Hdoc.Pos().Offset():min(int(r.Hdoc.End().Offset()), len(bare))])
			} else if isQuoted(node) {
				clear(bare[node.Pos().Offset():node.End().Offset()])
			}
		}
	}
	if before, _, found := strings.Cut(string(bare), "\r"); found {
		return fmt.Errorf(`line %d has a carriage return in its middle; put that in quotes, or if it ends a line, convert the file with: tr '\r' '\n'`,
			number+strings.Count(text[:len(before)], "\n"))
	}
	return nil
}

func isQuoted(node syntax.Node) bool {
	switch node.(type) {
	case *syntax.SglQuoted, *syntax.DblQuoted:
		return true
	}
	return false
}
