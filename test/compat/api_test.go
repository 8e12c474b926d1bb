package compat

import (
	"bytes"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"

	"github.com/herdgate/herdgate/test/rig"
)

var publicPackages = []string{"httpcache", "keying", "revalidate", "store"}

func TestGoAPIHasNoIncompatibleChange(t *testing.T) {
	t.Parallel()
	loaded := loadPublicPackages(t, must(rig.ModuleRoot())(t))
	forEachRelease(t, func(t *testing.T, release string) { checkAPI(t, release, loaded) })
}

func checkAPI(t *testing.T, release string, loaded []*types.Package) {
	for _, current := range loaded {
		data := must(os.ReadFile(exportFile(release, current)))(t)
		released := must(gcexportdata.Read(bytes.NewReader(data), token.NewFileSet(), map[string]*types.Package{}, current.Path()))(t)
		if released.Scope().Len() == 0 {
			t.Errorf("%s declares nothing", exportFile(release, current))
		}
		for _, change := range incompatibleChanges(released, current) {
			t.Errorf("%s: %s", current.Name(), change)
		}
	}
}

func TestOnlyAdditionsCountAsCompatible(t *testing.T) {
	const released = "type Options struct{ Size int }; func New(Options) {}"
	for source, compatible := range map[string]bool{
		"type Options struct{ Size, Age int }; func New(Options) {}; func Old() {}": true,
		"type Options struct{ Size int }":                                           false,
		"type Options struct{ Size int64 }; func New(Options) {}":                   false,
		"type Options struct{ Size int }; func New(Options, bool) {}":               false,
	} {
		if changes := incompatibleChanges(typeCheck(t, released), typeCheck(t, source)); (len(changes) == 0) != compatible {
			t.Errorf("%s: incompatible changes are %q", source, changes)
		}
	}
}

func incompatibleChanges(released, current *types.Package) (messages []string) {
	for _, change := range apidiff.Changes(released, current).Changes {
		if !change.Compatible && !onlyMovesInternalTypes(change.Message) {
			messages = append(messages, change.Message)
		}
	}
	return messages
}

var (
	changedType    = regexp.MustCompile(`: changed from (.*) to (.*)$`)
	internalFolder = regexp.MustCompile(`/internal/(\w+/)+`)
)

// onlyMovesInternalTypes is true of a change in the folder of an internal package, which no other module can name.
func onlyMovesInternalTypes(message string) bool {
	change := changedType.FindStringSubmatch(internalFolder.ReplaceAllString(message, "/internal/"))
	return change != nil && change[1] == change[2] && strings.Contains(change[1], "/internal/")
}

func TestAnInternalTypeMayMoveButNotBeReplaced(t *testing.T) {
	for to, allowed := range map[string]bool{"m/internal/storage/object.Body": true, "m/internal/storage/object.Reader": false, "m/object.Body": false} {
		if onlyMovesInternalTypes("F: changed from func() m/internal/object.Body to func() "+to) != allowed {
			t.Errorf("a change to %s: want allowed=%t", to, allowed)
		}
	}
}

func exportFile(release string, pkg *types.Package) string {
	return recording(release, filepath.Join("api", pkg.Name()+".export"))
}

func loadPublicPackages(t *testing.T, root string) (loaded []*types.Package) {
	t.Helper()
	var patterns []string
	for _, name := range publicPackages {
		patterns = append(patterns, "./"+name)
	}
	for _, pkg := range must(packages.Load(&packages.Config{Dir: root, Mode: packages.NeedName | packages.NeedTypes}, patterns...))(t) {
		if len(pkg.Errors) > 0 {
			t.Fatalf("load %s: %v", pkg.ID, pkg.Errors)
		}
		loaded = append(loaded, pkg.Types)
	}
	if len(loaded) != len(publicPackages) {
		t.Fatalf("loaded %v, want %v", loaded, publicPackages)
	}
	return loaded
}

func typeCheck(t *testing.T, source string) *types.Package {
	t.Helper()
	files := token.NewFileSet()
	file := must(parser.ParseFile(files, "sample.go", "package sample; "+source, 0))(t)
	return must(new(types.Config).Check("sample", files, []*ast.File{file}, nil))(t)
}
