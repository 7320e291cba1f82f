package engine

import (
	"context"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/topology"
	"github.com/ftrun/ftrun/internal/transport"
)

// join makes the rank's first links, and waits until all ranks have. It takes the lock.
func (e *Engine) join() error {
	a := e.Agent
	if a.Alone() {
		return nil
	}
	e.Mu.Enter()
	defer e.Mu.Unlock()
	e.serveAgent()
	port, err := e.mesh.Listen(a.Welcome.Listen)
	if err != nil {
		return err
	}
	a.send(control.FromRank{Listening: port})
	if err := e.expect(a.listed); err != nil {
		return err
	}
	if err := a.directory.Check(e.Size); err != nil {
		return err
	}
	if a.severalHosts() {
		e.steps.node.SetHosts(a.hostOf)
	}
	if err := e.connect(a.directory); err != nil {
		return err
	}
	a.send(control.FromRank{Joined: true})
	return e.expect(a.started)
}

// expect waits for the agent's next step of joining.
func (e *Engine) expect(step chan struct{}) error {
	e.Mu.Unlocked(func() {
		select {
		case <-step:
		case <-e.Lifecycle.ctx.Done():
		}
	})
	return context.Cause(e.Lifecycle.ctx)
}

func (e *Engine) connect(d *control.Directory) error {
	home, _ := d.Find(e.Rank)
	find := func(rank int) transport.Endpoint {
		host, port := d.Find(rank)
		return transport.Endpoint{Addresses: d.Hosts[host].Addresses, Port: port, Encrypt: e.Agent.Welcome.Encrypt && host != home}
	}
	if e.Agent.Welcome.Eager {
		return e.mesh.ConnectAll(e.Lifecycle.ctx, find)
	}
	return e.mesh.Connect(e.Lifecycle.ctx, find, firstLinks(d, e.steps.node.Layout(), e.Rank))
}

// firstLinks returns whom a rank dials at the start: its neighbours below it in the
// ring and the tree, which every job needs, and its share of the other hosts. Each
// host thus dials every other, so that a bad network shows at once.
func firstLinks(d *control.Directory, layout *topology.Layout, self int) []int {
	at, size := layout.Place(self), layout.Size()
	first := []int{layout.Rank(max(at-1, 0)), layout.Rank(layout.Parent(at))}
	if at == size-1 {
		first = append(first, 0)
	}
	if len(d.Hosts) == 1 {
		return first
	}
	listening := make([][]int, len(d.Hosts))
	home, _ := d.Find(self)
	var place int
	for rank := range size {
		if host, port := d.Find(rank); port != 0 {
			if rank == self {
				place = len(listening[host])
			}
			listening[host] = append(listening[host], rank)
		}
	}
	for host := place; host < len(listening); host += len(listening[home]) {
		// One place further keeps two hosts from trying the same pair both ways.
		if there := listening[host]; host != home && len(there) > 0 {
			first = append(first, there[(home+1)%len(there)])
		}
	}
	return first
}
