// Command dist writes the files of a release: an archive for each platform, a .deb
// and an .rpm for each Linux one, and their checksums. `make dist` runs it.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"time"
)

func main() {
	r := release{root: ".", out: "dist"}
	platforms := flag.String("platforms", "linux/amd64", "each as OS/ARCH, separated by spaces or commas")
	version := flag.String("version", "", "replaces the version that git gives")
	flag.StringVar(&r.nfpm, "nfpm", "nfpm", "the nfpm program")
	flag.StringVar(&r.pgo, "pgo", "off", "as for go build")
	flag.Parse()
	if err := run(r, *platforms, *version); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(r release, platformList, version string) error {
	platforms, err := parsePlatforms(platformList)
	if err != nil {
		return err
	}
	tree, err := readSource(r.root)
	if version != "" { // git is then needed only for the files' dates
		r.version, err = givenVersion(version)
	} else {
		r.version = tree.version()
	}
	if err != nil {
		return err
	}
	r.date = tree.committed
	if r.date.IsZero() {
		r.date = time.Now()
	}
	return r.write(platforms, r.compile)
}

type platform struct{ os, arch string }

func parsePlatforms(list string) (platforms []platform, err error) {
	for text := range strings.FieldsSeq(strings.ReplaceAll(list, ",", " ")) {
		system, arch, _ := strings.Cut(text, "/")
		if system == "" || arch == "" {
			return nil, fmt.Errorf("a platform is %q: want OS/ARCH, such as linux/amd64", text)
		}
		platforms = append(platforms, platform{system, arch})
	}
	if len(platforms) == 0 {
		return nil, errors.New("no platform is named: want one such as linux/amd64")
	}
	return platforms, nil
}
