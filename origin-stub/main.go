// Command origin-stub is a slow product catalog to put a cache in front of. It
// saturates as a real origin does, fails on demand, and counts every call.
// -help describes its routes, counters and flags.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"
)

const (
	maxCatalog  = 100_000_000
	maxBodySize = 1 << 30
)

type options struct {
	listen      string
	catalog     uint64
	concurrency uint
	queue       uint
	bodySize    uint
	hotIDs      uint64
	seed        uint64
	behaviour   behaviour
}

func main() {
	options, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "origin-stub:", err)
		os.Exit(2)
	}
	if err := serve(options); err != nil {
		fmt.Fprintln(os.Stderr, "origin-stub:", err)
		os.Exit(1)
	}
}

func parseOptions(args []string, help io.Writer) (options, error) {
	parsed := options{behaviour: defaultBehaviour()}
	flags := flag.NewFlagSet("origin-stub", flag.ContinueOnError)
	flags.StringVar(&parsed.listen, "listen", "127.0.0.1:8000", "`address` to serve on")
	flags.Uint64Var(&parsed.catalog, "catalog", 1_000_000, "number of products; ids run from 1 to this")
	flags.UintVar(&parsed.concurrency, "concurrency", 32, "requests worked on at once; 0 for no limit")
	flags.UintVar(&parsed.queue, "queue", 1024, "requests that may wait for a slot; the rest get 503")
	flags.UintVar(&parsed.bodySize, "body-size", 0, "pad each product with spaces to this many `bytes`; a longer one is not cut")
	flags.Uint64Var(&parsed.hotIDs, "hot-ids", 0, "ids up to this one get -hot-cache-control")
	flags.Uint64Var(&parsed.seed, "seed", 1, "seed of the products and the latencies")
	parsed.behaviour.declare(flags)

	flags.SetOutput(io.Discard)
	err := flags.Parse(args)
	switch {
	case errors.Is(err, flag.ErrHelp):
		flags.SetOutput(help)
		_, _ = io.WriteString(help, overview) // nowhere to report a failure
		flags.PrintDefaults()
	case err != nil:
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q; -help lists the flags", flags.Arg(0))
	case parsed.catalog > maxCatalog:
		err = fmt.Errorf("-catalog %d: the most is %d", parsed.catalog, maxCatalog)
	case parsed.bodySize > maxBodySize:
		err = fmt.Errorf("-body-size %d: the most is %d", parsed.bodySize, maxBodySize)
	}
	return parsed, err
}

func serve(options options) error {
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	listener, err := net.Listen("tcp", options.listen)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: newOrigin(options).routes(), ReadHeaderTimeout: time.Minute}
	context.AfterFunc(interrupted, func() { _ = server.Close() })
	fmt.Printf("origin-stub: %d products on http://%s/product/1\n", options.catalog, listener.Addr())
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
