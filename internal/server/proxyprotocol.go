package server

import (
	"bufio"
	"bytes"
	"errors"
	"net"
	"net/netip"

	proxyproto "github.com/pires/go-proxyproto"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/front/stall"
)

// proxyHeaderBuffer holds the longest header of version 1, which must be read in one piece.
const proxyHeaderBuffer = 256

// setTrustedProxies says who may send a PROXY header on the connections accepted from now on.
func (f *front) setTrustedProxies(networks []netip.Prefix) { f.trustedProxies.Store(&networks) }

func (f *front) trusts(peer net.Addr) bool {
	return request.Within(request.PeerAddress(peer.String()), *f.trustedProxies.Load())
}

// readProxyHeader gives a trusted proxy's connection the address of the client that its header names.
// Without a header, or with one that names no client, as in a health check, it keeps the proxy's own.
func (f *front) readProxyHeader(conn *stall.Conn) error {
	if !f.trusts(conn.Remote) {
		return nil
	}
	reader := bufio.NewReaderSize(conn, proxyHeaderBuffer)
	if _, err := reader.Peek(1); err != nil {
		return err // it said nothing, so there is nothing to log
	}
	switch header, err := proxyproto.Read(reader); {
	case errors.Is(err, proxyproto.ErrNoProxyProtocol):
	case err != nil:
		f.server.ErrorLog.Printf("closing the connection of %s, whose PROXY header is not valid: %v", conn.Remote, err)
		return err
	case header.Command.IsProxy():
		if client, isTCP := header.SourceAddr.(*net.TCPAddr); isTCP {
			conn.Remote = client
		}
	}
	rest, _ := reader.Peek(reader.Buffered()) // it cannot fail for what is buffered
	if len(rest) > 0 {
		conn.Unread = bytes.Clone(rest)
	}
	return nil
}
