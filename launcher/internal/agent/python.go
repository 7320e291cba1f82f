package agent

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

var (
	// importPattern matches "from A import B, C", "import B, C" and "python -m B".
	importPattern = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`(?:\bfrom +([\w.]+) +import[ (\s]+|\bimport +|\s-m +)([\w.*]+(?: +as +\w+)?(?:,\s*[\w.]+(?: +as +\w+)?)*)`)
	})
	commentPattern = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?m)^\s*#.*$`) })
)

// mostModules bounds the files that one search reads.
const mostModules = 500

// An importSearch looks for an import of the Python package ftrun, which may come after imports
// that take minutes. It follows imports into the program's own modules, and runs none of them.
type importSearch struct {
	// roots are the working directory and those of PYTHONPATH.
	roots []string
	seen  map[string]bool
}

func newImportSearch(setup *link.Setup) *importSearch {
	s := &importSearch{roots: []string{setup.Dir}, seen: map[string]bool{}}
	for _, pair := range lastOfEach(slices.Concat(os.Environ(), setup.JobEnv, setup.Env)) {
		if list, found := strings.CutPrefix(pair, "PYTHONPATH="); found {
			for _, dir := range filepath.SplitList(list) {
				if !filepath.IsAbs(dir) {
					dir = filepath.Join(setup.Dir, dir)
				}
				s.roots = append(s.roots, dir)
			}
		}
	}
	return s
}

func (s *importSearch) inCommand(line string) bool { return s.inCode(line, s.roots[0]) }

func (s *importSearch) inScript(path string) bool {
	if s.seen[path] || len(s.seen) >= mostModules {
		return false
	}
	code := readScript(path)
	if code == "" {
		return false
	}
	s.seen[path] = true
	return s.inCode(commentPattern().ReplaceAllString(code, ""), filepath.Dir(path))
}

// inCode takes the code of a file in dir.
func (s *importSearch) inCode(code, dir string) bool {
	var modules []string
	for _, match := range importPattern().FindAllStringSubmatch(code, -1) {
		for item := range strings.SplitSeq(match[2], ",") {
			module := strings.Fields(item)[0]
			if from := match[1]; from != "" {
				module = strings.TrimSuffix(from, ".") + "." + module
			}
			if top, _, _ := strings.Cut(module, "."); top == "ftrun" {
				return true
			}
			modules = append(modules, module)
		}
	}
	return slices.ContainsFunc(modules, func(module string) bool {
		return slices.ContainsFunc(slices.Concat(s.roots, []string{dir}), func(root string) bool { return s.inModule(root, module) })
	})
}

// inModule looks at a module and at the packages above it.
func (s *importSearch) inModule(path, module string) bool {
	for i, name := range strings.Split(module, ".") {
		// Each leading dot but the first goes up one package.
		if name == "" && i > 0 {
			name = ".."
		}
		path = filepath.Join(path, name)
		if s.inScript(path+".py") || s.inScript(filepath.Join(path, "__init__.py")) {
			return true
		}
	}
	return s.inScript(filepath.Join(path, "__main__.py"))
}
