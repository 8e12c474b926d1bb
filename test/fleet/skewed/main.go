// Command skewed is herdgate with a wrong clock, for the fleet's tests.
//
//	skewed --clock-offset -5s [herdgate's flags]
package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/server"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "skewed:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	at := slices.Index(args, "--clock-offset")
	if at < 0 || at == len(args)-1 {
		return errors.New("needs --clock-offset DURATION")
	}
	offset, err := time.ParseDuration(args[at+1])
	if err != nil {
		return fmt.Errorf("--clock-offset: %w", err)
	}
	args = slices.Delete(args, at, at+2)
	load := func() (config.Settings, []string, error) { return config.Load(args, os.Environ()) }
	loaded, _, err := load()
	if err != nil {
		return err
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	return server.Run(loaded, server.Process{
		Version: "skewed",
		Logger:  server.NewLogger(loaded, os.Stderr),
		Signals: signals,
		Load:    load,
		Now:     func() time.Time { return time.Now().Add(offset) },
	})
}
