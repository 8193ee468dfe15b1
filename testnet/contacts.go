package testnet

import (
	"errors"
	"fmt"
	"slices"

	"github.com/coincide-bft/coincide/node"
)

// A contact is the node whose address another is given, as it ran at that time.
type contact struct {
	node    *node.Node // nil if no other was running
	address string
}

// contactFor returns the first running node other than node i. It needs c.mu.
func (c *Cluster) contactFor(i int) contact {
	for j, p := range c.places {
		if j != i && p.node != nil {
			return contact{p.node, p.address}
		}
	}
	return contact{}
}

func (k contact) peers() []string {
	if k.node == nil {
		return nil
	}
	return []string{k.address}
}

// replaceContacts gives another address to each node whose contact has stopped. A node that
// had yet to meet anyone else would otherwise stay alone, since no address lasts a restart.
func (c *Cluster) replaceContacts() error {
	c.replacing.Lock()
	defer c.replacing.Unlock()
	var errs []error
	for i := range c.Len() {
		n, cfg := c.replaceContact(i)
		if n == nil {
			continue
		}
		if _, err := n.Reload(cfg); err != nil && n.Err() == nil {
			errs = append(errs, fmt.Errorf("%s: %w", Name(i), err))
		}
	}
	return errors.Join(errs...)
}

// replaceContact returns node i and its new config, or nil if it is to keep its peers.
func (c *Cluster) replaceContact(i int) (*node.Node, node.Config) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, next := c.places[i], c.contactFor(i)
	running := func(other *place) bool { return other.node == p.contact.node }
	if p.node == nil || p.contact.node == nil || next.node == nil || slices.ContainsFunc(c.places, running) {
		return nil, node.Config{}
	}
	p.contact, p.config.Peers = next, next.peers()
	return p.node, p.config
}
