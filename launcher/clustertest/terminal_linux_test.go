package clustertest

import (
	"io"
	"os"
	"strings"
	"syscall"

	"github.com/creack/pty"
)

// A terminal is an interactive shell on alpha. Its screen is the job's stdout.
type terminal struct {
	*job
	keyboard *os.File
}

func (c *cluster) openTerminal() terminal {
	c.t.Helper()
	keyboard, tty, err := pty.Open()
	must(c.t, err)
	c.t.Cleanup(func() { _ = keyboard.Close() })
	j := c.prepare([]string{"bash", "--norc", "--noediting", "-i"})
	j.cmd.Stdin, j.cmd.Stdout, j.cmd.Stderr = tty, tty, tty
	j.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	j.cmd.Env = append(j.cmd.Env, "PS1=[status $?] ")
	j.start()
	must(c.t, tty.Close())
	go func() { _, _ = io.Copy(&j.stdout, keyboard) }()
	term := terminal{j, keyboard}
	term.awaitPrompts(1)
	return term
}

func (term terminal) typeText(text string) {
	term.t.Helper()
	_, err := term.keyboard.WriteString(text)
	must(term.t, err)
}

func (term terminal) awaitPrompts(count int) {
	term.t.Helper()
	term.await("the shell prompts", func() bool { return strings.Count(term.stdout.String(), "[status ") >= count })
}

func (term terminal) run(line []string) {
	term.t.Helper()
	term.typeText(quoted(line) + "\n")
}

// suspend types Ctrl-Z, and waits until the launcher and all ranks have stopped.
func (term terminal) suspend(ranks int) {
	term.t.Helper()
	term.typeText("\x1a")
	term.awaitPrompts(2)
	for rank := range ranks {
		term.await("every rank has stopped", func() bool {
			p, _ := term.process(rank)
			return p.stopped
		})
	}
}

// stop ends a relay job that was suspended once, and then the shell.
func (term terminal) stop(result string) {
	term.t.Helper()
	term.cluster.write("stop", "")
	term.awaitPrompts(3)
	term.typeText("exit\n")
	wantParts(term.t, term.finish(0).Stdout, result)
}
