// Command demo is `make run`: the origin stub with the proxy in front of it,
// until Ctrl-C. HERDGATE_* variables reach the proxy.
package main

import (
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
)

const invitation = `
herdgate is caching a slow product catalog. Run this twice and watch Cache-Status:

    curl -i http://%s/product/42

Status page:   http://%s/
Origin calls:  http://%s/_stub/stats
Ctrl-C stops both.

`

type demo struct {
	proxyProgram, stubProgram       string
	listen, adminListen, stubListen string
}

func main() {
	var d demo
	flag.StringVar(&d.proxyProgram, "proxy", filepath.Join("bin", "herdgate"), "`path` of the proxy")
	flag.StringVar(&d.stubProgram, "stub", filepath.Join("bin", "origin-stub"), "`path` of the origin stub")
	flag.StringVar(&d.listen, "listen", "127.0.0.1:8080", "`address` of the proxy")
	flag.StringVar(&d.adminListen, "admin-listen", "127.0.0.1:9180", "`address` of the admin API")
	flag.StringVar(&d.stubListen, "stub-listen", "127.0.0.1:8000", "`address` of the origin stub")
	flag.Parse()
	if err := d.run(); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func (d demo) run() error {
	if err := d.checkAddresses(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()

	// When either program ends, so does the other.
	var programs errgroup.Group
	start := func(program string, args ...string) {
		programs.Go(func() error {
			defer stop()
			return supervise(ctx, program, args)
		})
	}
	start(d.stubProgram, "-listen", d.stubListen)
	if accepts(ctx, d.stubListen) {
		start(d.proxyProgram, "--origin", "http://"+d.stubListen, "--listen", d.listen, "--admin-listen", d.adminListen)
	}
	if accepts(ctx, d.listen) {
		fmt.Printf(invitation, d.listen, d.adminListen, d.stubListen)
	}
	return programs.Wait()
}

// checkAddresses keeps the demo from taking another server for its own.
func (d demo) checkAddresses() error {
	for variable, address := range map[string]string{"LISTEN": d.listen, "ADMIN_LISTEN": d.adminListen, "STUB_LISTEN": d.stubListen} {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return fmt.Errorf("%w; choose another address with: make run %s=127.0.0.1:PORT", err, variable)
		}
		if err := listener.Close(); err != nil {
			return err
		}
	}
	return nil
}

// supervise runs a program until it exits or the context ends.
func supervise(ctx context.Context, program string, args []string) error {
	command := exec.CommandContext(ctx, program, args...)
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	command.Cancel = func() error { return command.Process.Signal(os.Interrupt) }
	command.WaitDelay = 10 * time.Second
	if err := command.Run(); err != nil && ctx.Err() == nil {
		return fmt.Errorf("%s: %w", program, err)
	}
	return nil
}

// accepts waits for a server to listen. It gives false if the context ends first.
func accepts(ctx context.Context, address string) bool {
	var dialer net.Dialer
	for ctx.Err() == nil {
		if connection, err := dialer.DialContext(ctx, "tcp", address); err == nil {
			_ = connection.Close()
			return true
		}
		time.Sleep(20 * time.Millisecond)
	}
	return false
}
