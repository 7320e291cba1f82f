package agent

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

func TestImportsOfThePythonPackageAreFound(t *testing.T) {
	dir := t.TempDir()
	for name, code := range map[string]string{
		"direct.py":         "import torch\nimport ftrun\n",
		"listed.py":         "import os, numpy as np, ftrun as ft\r\n",
		"named.py":          "def main():\n    from ftrun.pool import (\n        run,\n    )\n",
		"sub/indirect.py":   "import helper\n",
		"sub/helper.py":     "from ftrun import COMM_WORLD\n",
		"app/__main__.py":   "from .inner import work\n",
		"app/inner/work.py": "from .. import base\n",
		"app/base.py":       "import ftrun\n",
		"lib/installed.py":  "import ftrun\n",
		"bypath.py":         "import installed\n",
		"wrapper.sh":        "exec python3 -u direct.py\n",
		"module.sh":         "exec python3 -m app\n",
		"plain.py":          "# import ftrun\nimport ftrunner, circle\nfrom other import ftrun\nprint('ftrun')\n",
		"circle.py":         "import plain\n",
	} {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(code), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for command, want := range map[string]bool{
		"python direct.py": true, "python listed.py": true, "python named.py": true, "python sub/indirect.py": true,
		"python -m app": true, "python -m sub.helper": true, "python bypath.py": true, "sh wrapper.sh": true, "sh module.sh": true,
		"python -c import time; import ftrun": true,
		"python plain.py":                     false, "python -m circle": false, "python missing.py": false, "echo ftrun": false,
	} {
		setup := &link.Setup{Args: strings.SplitN(command, " ", 3), Dir: dir, Env: []string{"PYTHONPATH=lib"}}
		if got := namesLibrary(setup); got != want {
			t.Errorf("%s: got %t", command, got)
		}
	}
}
