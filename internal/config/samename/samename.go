// Package samename carries a setting from one struct to the next, so that nobody has to write, or can forget, the assignment.
package samename

import "reflect"

// Filler returns a function that gives each zero field of to the value of the field of from with the same name and type.
func Filler[To, From any]() func(to *To, from *From) {
	type pair struct{ to, from []int }
	var pairs []pair
	for field := range reflect.TypeFor[To]().Fields() {
		twin, found := reflect.TypeFor[From]().FieldByName(field.Name)
		if found && field.IsExported() && twin.Type == field.Type {
			pairs = append(pairs, pair{field.Index, twin.Index})
		}
	}
	return func(to *To, from *From) {
		for _, p := range pairs {
			if field := reflect.ValueOf(to).Elem().FieldByIndex(p.to); field.IsZero() {
				field.Set(reflect.ValueOf(from).Elem().FieldByIndex(p.from))
			}
		}
	}
}
