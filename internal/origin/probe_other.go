//go:build !unix

package origin

import (
	"errors"
	"net"
)

// Here an idle socket cannot be checked without waiting, so http.Transport carries every request.
const canProbe = false

type probe struct{}

func (*probe) open(net.Conn) error { return errors.ErrUnsupported }
func (*probe) silent() bool        { return false }
