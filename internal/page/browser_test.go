//go:build browser

package page_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

var screenshots = flag.String("screenshots", "", "save pictures of the page in this `folder`")

// A tab is headless Chromium on one page. An exception, or anything that the page's
// policy blocks, fails the test.
type tab struct {
	ctx context.Context
	t   *testing.T
}

func openTab(t *testing.T, url string) tab {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.StartTimeout(2*time.Minute),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var watching sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		cancel()
		watching.Wait()
	})
	b := tab{ctx, t}
	b.do(chromedp.EmulateViewport(1280, 900))
	console := chromedp.Console(ctx)
	watching.Go(func() {
		for message, err := range console {
			// A test may have the node refuse a request, or stop it.
			text := fmt.Sprint(message)
			missing := strings.Contains(text, "status of 404") && !strings.Contains(message.URL, "/v1/query/")
			if err == nil && (!strings.Contains(text, "Failed to load resource") || missing) {
				t.Errorf("the console says: %s", text)
			}
		}
	})
	b.do(chromedp.Navigate(url))
	return b
}

func (b tab) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	b.check(chromedp.Do(b.ctx, steps...))
}

// await waits until a script's value, as a string, holds a text.
func (b tab) await(script, text string) {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		got, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))
		if b.check(err); strings.Contains(got, text) {
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("%s is %q; want %q", script, got, text)
		}
	}
}

func (b tab) shows(selector, text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.querySelector(%q)?.innerText", selector), text)
}

func (b tab) has(count int, selector string) {
	b.t.Helper()
	b.await(fmt.Sprintf("'(' + document.querySelectorAll(%q).length + ')'", selector), fmt.Sprintf("(%d)", count))
}

// looksRight checks that each colour scheme applies, and that nothing sticks out
// sideways on a desk or on a phone.
func (b tab) looksRight(name string) {
	b.t.Helper()
	for scheme, background := range map[string]string{"light": "rgb(244, 245, 249)", "dark": "rgb(13, 16, 23)"} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
		})
		b.check(err)
		b.await("getComputedStyle(document.body).backgroundColor", background)
		for _, width := range []int64{360, 1280} {
			b.do(chromedp.EmulateViewport(width, 800))
			if *screenshots != "" {
				picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
				b.check(err)
				b.check(os.MkdirAll(*screenshots, 0o755))
				b.check(os.WriteFile(filepath.Join(*screenshots, fmt.Sprintf("%s-%s-%d.png", name, scheme, width)), picture, 0o644))
			}
			b.await("'(' + [...document.querySelectorAll('html, .card')].filter(e => e.scrollWidth > e.clientWidth).map(e => e.id || 'page') + ')'", "()")
		}
	}
}
