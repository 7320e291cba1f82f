package scheduler

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/internal/taskrecord"
)

// A poisonDetector finds the tasks in which ranks die again and again.
type poisonDetector map[taskOfJob]*taskDeaths

type taskOfJob struct {
	job  uint64
	task taskrecord.Key
}

type taskDeaths struct {
	dead []string
	name string
}

// died takes the task record of a rank whose own work may have killed it. After the first
// death in a task it returns that task as a suspect, which the survivors must be
// told so that they name it, and after each further one a warning for the user.
func (p poisonDetector) died(rank int, data []byte) (suspect *taskrecord.Key, warning string) {
	s := taskrecord.Parse(data)
	if s.Task == (taskrecord.Key{}) {
		return nil, ""
	}
	c := p[taskOfJob{s.Job, s.Task}]
	if c == nil {
		p[taskOfJob{s.Job, s.Task}] = &taskDeaths{dead: []string{strconv.Itoa(rank)}}
		return &s.Task, ""
	}
	before := strings.Join(c.dead, ", ")
	c.dead, c.name = append(c.dead, strconv.Itoa(rank)), cmp.Or(s.Name(), c.name)
	return nil, fmt.Sprintf("ranks %s and %d died in the same task of the pool: %s", before, rank, cmp.Or(c.name, "its name is not known yet"))
}
