package node

import (
	"crypto/tls"
	"fmt"
	"reflect"
	"slices"

	"github.com/coincide-bft/coincide/internal/httpapi"
	"github.com/coincide-bft/coincide/internal/replica"
)

// Reload takes up a config's Peers and Observers, and reads its HTTPCert and HTTPKey again.
// A peer that may no longer connect is dropped. After an error nothing has changed.
//
// It returns the names of the other settings that differ from those with which the node was
// opened, and so need a restart. Genesis, Keys, App, Host, Logger and Metrics are not looked at.
func (n *Node) Reload(cfg Config) (needRestart []string, err error) {
	if err := n.Err(); err != nil {
		return nil, err
	}
	cfg.Genesis, cfg.Keys = n.cfg.Genesis, n.cfg.Keys
	network, err := cfg.network()
	if err != nil {
		return nil, err
	}
	certificate, err := cfg.certificate()
	if err != nil {
		return nil, err
	}
	taken := []string{"Peers", "Observers"}
	if n.server != nil && n.cfg.HTTPCert != "" && certificate != nil {
		n.server.Renew(certificate)
		n.services.renew(certificate)
		taken = append(taken, "HTTPCert", "HTTPKey")
	}
	n.roster.Lock()
	n.network.SetPeers(network.Peers, network.Observers)
	n.read(func(r *replica.Replica) { r.SetContacts(n.contacts(network.Peers)) })
	n.roster.Unlock()
	n.do(func(*replica.Replica) {})
	n.gossip.RosterChanged()
	return slices.DeleteFunc(n.cfg.changed(&cfg), func(field string) bool { return slices.Contains(taken, field) }), nil
}

// changed names the settings that differ in other.
func (c *Config) changed(other *Config) (fields []string) {
	parts := []string{"Genesis", "Keys", "App", "Host", "Logger", "Metrics"}
	for field, ours := range reflect.ValueOf(*c).Fields() {
		theirs := reflect.ValueOf(*other).FieldByIndex(field.Index)
		empty := ours.Kind() == reflect.Slice && ours.Len()+theirs.Len() == 0
		if field.IsExported() && !empty && !slices.Contains(parts, field.Name) && !reflect.DeepEqual(ours.Interface(), theirs.Interface()) {
			fields = append(fields, field.Name)
		}
	}
	return fields
}

// certificate is nil unless the API speaks TLS.
func (c *Config) certificate() (*tls.Certificate, error) {
	if c.HTTP == "" {
		return nil, nil
	}
	certificate, err := httpapi.LoadCertificate(c.HTTPCert, c.HTTPKey)
	if err != nil {
		return nil, fmt.Errorf("serving HTTPS: %w", err)
	}
	return certificate, nil
}
