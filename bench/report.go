package main

import "fmt"

func (o options) present(all results) error {
	for _, r := range all {
		fmt.Println(r.Scenario.Name, r.System, r.summary())
	}
	return nil
}
