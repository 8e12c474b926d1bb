// Command herdgate is an HTTP reverse-proxy cache that asks the origin once per
// key, however many clients and replicas want it. See herdgate --help.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/operate/cli"
	"github.com/herdgate/herdgate/internal/server"
	"github.com/herdgate/herdgate/internal/text/printable"
)

const (
	exitFailure    = 1
	exitBadSetting = 2
)

func main() { os.Exit(run()) }

func run() int {
	if exit, handled := runCommand(); handled {
		return exit
	}
	// From here on, a SIGHUP that comes early waits to be handled instead of ending the process.
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	load := func() (config.Settings, []string, error) { return config.Load(os.Args[1:], os.Environ()) }
	s, warnings, err := load()
	switch {
	case errors.Is(err, config.ErrHelp):
		fmt.Print(config.Usage())
		return 0
	case errors.Is(err, config.ErrVersion):
		fmt.Println("herdgate", version())
		return 0
	}
	logger := server.NewLogger(s, os.Stderr)
	for _, warning := range warnings {
		logger.Warn(warning)
	}
	if err != nil {
		return fail(exitBadSetting, err)
	}

	server.TuneProcess(context.Background(), s.MemorySize, logger)
	err = server.Run(s, server.Process{Version: version(), Logger: logger, Signals: signals, Load: load})
	if _, bad := errors.AsType[server.SettingError](err); bad {
		return fail(exitBadSetting, err)
	} else if err != nil {
		return fail(exitFailure, err)
	}
	return 0
}

// runCommand runs a command such as warm or config, if that is what the arguments ask for.
func runCommand() (exit int, handled bool) {
	if exit, handled := cli.RunCompletion(os.Args[1:], os.Stdout, os.Stderr); handled {
		return exit, true
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	return cli.Run(ctx, os.Args[1:], os.Environ(), os.Stdout, os.Stderr)
}

func fail(exit int, err error) int {
	_, _ = fmt.Fprintln(printable.Writer{Out: os.Stderr}, "herdgate:", err)
	return exit
}

// stamp is set by the linker in `make dist` and the Dockerfile. The go command
// records no version in a tree without git.
var stamp string

// version is the stamp, or else what the go command recorded: a tag, a commit, or "(devel)".
func version() string {
	if stamp != "" {
		return stamp
	}
	if info, found := debug.ReadBuildInfo(); found && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
