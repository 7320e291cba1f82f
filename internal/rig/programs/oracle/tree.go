package oracle

import "fmt"

// A Node is a task in a tree. Its Key is also the id of its Value.
type Node struct {
	Key   uint64
	Depth int
}

// A Visit is one run of a task. Whim is zero if the task is deterministic.
type Visit struct {
	Node
	Whim uint64
}

// Children returns the tasks that the visit spawns.
func (v Visit) Children() []Node {
	if v.Depth == 0 {
		return nil
	}
	children := make([]Node, 1+ID(v.Key, v.Whim/2)%3)
	for i := range children {
		children[i] = Node{ID(v.Key, v.Whim, uint64(i)), v.Depth - 1}
	}
	return children
}

// CheckTree judges whether visits are one possible execution: a visit of each seed,
// of each task that a visit spawned, and no other.
func CheckTree(seeds []Node, visits []Visit) error {
	left := make(map[Node]Visit, len(visits))
	for _, v := range visits {
		if _, twice := left[v.Node]; twice {
			return fmt.Errorf("wrong result: task %+v counts twice", v.Node)
		}
		left[v.Node] = v
	}
	for todo := append([]Node{}, seeds...); len(todo) > 0; todo = todo[1:] {
		v, found := left[todo[0]]
		if !found {
			return fmt.Errorf("wrong result: task %+v does not count", todo[0])
		}
		delete(left, v.Node)
		todo = append(todo, v.Children()...)
	}
	if len(left) > 0 {
		return fmt.Errorf("wrong result: %d tasks count that no counted task spawned", len(left))
	}
	return nil
}
