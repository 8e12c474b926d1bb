package main

import (
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// announce reports progress. It goes to standard error, and results to standard output.
func announce(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// showProgress follows a share from 0 to 1 until stop is called: as a bar on a terminal, and
// elsewhere as a line every half minute.
func showProgress(label string, share func() float64) (stop func()) {
	interval := 30 * time.Second
	show := func(percent int) { announce("%s: %d %%", label, percent) }
	finish := func() {}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		bar := progressbar.NewOptions(100, progressbar.OptionSetWriter(os.Stderr),
			progressbar.OptionSetDescription(label), progressbar.OptionSetWidth(20), progressbar.OptionClearOnFinish())
		// A bar that cannot be drawn is no reason to stop.
		interval, show, finish = 250*time.Millisecond, func(percent int) { _ = bar.Set(percent) }, func() { _ = bar.Finish() }
	} else {
		announce("%s", label)
	}
	stopped := make(chan struct{})
	var follower sync.WaitGroup
	follower.Go(func() {
		for {
			select {
			case <-time.After(interval):
				show(min(int(100*share()), 99))
			case <-stopped:
				finish()
				return
			}
		}
	})
	return func() {
		close(stopped)
		follower.Wait()
	}
}
