package main

import (
	"context"
	"os"
	"os/exec"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/herdgate/herdgate/loadtest/lab/internal/load"
)

// photographStampede saves the status page as it looks during the naive stampede. It repeats that
// run for the purpose, because a browser beside a measured run would distort its curves.
func photographStampede(ctx context.Context, l *lab, naive settings, traffic load.Traffic) error {
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 90*time.Second)
	defer cancel()
	// The page's chart spans a minute, so the purge is repeated.
	period := sized(l, 5*time.Second, 3*time.Second)
	lastPurge := sized(l, 5*period, period)
	shotAt := lastPurge + 1200*time.Millisecond
	traffic.Duration = shotAt + 700*time.Millisecond
	repeat, err := prepareStampede(ctx, l, single("naive again, for the screenshot", naive), traffic)
	if err != nil {
		return err
	}

	launch := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(chromium), chromedp.DisableGPU,
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		launch = append(launch, chromedp.NoSandbox) // Chromium has no sandbox for root
	}
	allocator, closeBrowser := chromedp.NewExecAllocator(ctx, launch...)
	defer closeBrowser()
	tab, closeTab := chromedp.NewContext(allocator)
	defer closeTab()
	if err := chromedp.Do(tab, chromedp.EmulateViewport(1200, 820), chromedp.Navigate(repeat.proxies[0].AdminURL+"/")); err != nil {
		return err
	}

	for offset := period; offset <= lastPurge; offset += period {
		repeat.alongside = append(repeat.alongside, at(offset, repeat.purgeHotKey))
	}
	var picture []byte
	repeat.alongside = append(repeat.alongside, at(shotAt, func(context.Context) (err error) {
		picture, err = chromedp.Run(tab, chromedp.CaptureScreenshot())
		return err
	}))
	if err := measure(ctx, repeat); err != nil {
		return err
	}
	return l.save("stampede-status.png", picture)
}
