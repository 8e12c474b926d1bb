package cli

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/cache/request"
)

// requestBody is the method and body of a request to explain. The zero value is a GET.
type requestBody struct {
	method  string
	content []byte
	// client is the address that the request is to come from, or empty.
	client string
}

// bodyFlags collects -d and -X, which work as curl's do, and --from.
type bodyFlags struct {
	method string
	data   []string
	client string
}

func (f *bodyFlags) declare(flags *flag.FlagSet) {
	add := func(value string) error {
		f.data = append(f.data, value)
		return nil
	}
	flags.Func("d", "explain a POST with this `BODY`, or with that of @FILE; its type is application/json unless -H gives one", add)
	flags.Func("data", "the same as -d `BODY`", add)
	flags.StringVar(&f.client, "from", "", "explain a request from this client `ADDRESS`; none is sent through the proxy")
	flags.StringVar(&f.method, "X", "", "explain a request with this `METHOD`, such as QUERY")
	flags.StringVar(&f.method, "method", "", "the same as -X `METHOD`")
}

// read returns the body, and adds its type to fields.
func (f *bodyFlags) read(fields http.Header) (body requestBody, err error) {
	body.method, body.client = strings.ToUpper(f.method), f.client
	switch _, err := netip.ParseAddr(f.client); {
	case f.client != "" && err != nil:
		return body, errors.New("--from takes an IP address, as in --from 10.0.0.7")
	case body.method != "" && !httpguts.ValidHeaderFieldName(body.method):
		return body, errors.New("-X takes a method, as in -X QUERY")
	case len(f.data) > 1:
		return body, errors.New("-d may be given only once")
	case len(f.data) == 0:
		return body, nil
	case body.method == "":
		body.method = http.MethodPost
	}
	if fields.Get("Content-Type") == "" {
		fields.Set("Content-Type", "application/json")
	}
	source := io.Reader(strings.NewReader(f.data[0]))
	if path, named := strings.CutPrefix(f.data[0], "@"); named {
		file, err := os.Open(path)
		if err != nil {
			return body, fmt.Errorf("-d: %w", err)
		}
		defer func() { _ = file.Close() }()
		source = file
	}
	// One byte over the limit is enough for the proxy to say that the body is too large.
	body.content, err = io.ReadAll(io.LimitReader(source, request.MaxContent+1))
	return body, err
}
