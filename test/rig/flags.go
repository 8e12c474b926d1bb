package rig

import "strings"

// flagValue finds the last value of a flag, written with one dash or two and
// with a space or an equals sign.
func flagValue(args []string, name string) (value string, found bool) {
	for index, arg := range args {
		given, inline, hasInline := strings.Cut(arg, "=")
		switch {
		case given != "-"+name && given != "--"+name:
		case hasInline:
			value, found = inline, true
		case index+1 < len(args):
			value, found = args[index+1], true
		}
	}
	return value, found
}

// withAddress returns the address that args give for a flag. If they give none,
// it picks a free one and adds the flag.
func withAddress(args []string, name string) (address string, complete []string, err error) {
	if address, found := flagValue(args, name); found {
		return address, args, nil
	}
	address, err = FreeAddress()
	return address, append([]string{"--" + name, address}, args...), err
}
