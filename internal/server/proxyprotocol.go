package server

import (
	"bufio"
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	proxyproto "github.com/pires/go-proxyproto"
	"github.com/pires/go-proxyproto/tlvparse"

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

// readProxyHeader gives a trusted proxy's connection the client that its header describes. With a header that
// names no client, as in a health check, it keeps the proxy's own address. So it does without a header, unless one is required.
func (f *front) readProxyHeader(conn *stall.Conn, required bool) error {
	if !f.trusts(conn.Remote) {
		return nil
	}
	reader := bufio.NewReaderSize(conn, proxyHeaderBuffer)
	if _, err := reader.Peek(1); err != nil {
		return err // it said nothing, so there is nothing to log
	}
	allowMixedFamilies(buffered(reader))
	header, err := proxyproto.Read(reader)
	switch missing := errors.Is(err, proxyproto.ErrNoProxyProtocol); {
	case missing && required:
		f.warnOfHeader(conn, "sent no PROXY header, which HERDGATE_PROXY_PROTOCOL requires")
		return err
	case missing:
	case err != nil:
		f.warnOfHeader(conn, "sent a PROXY header that is not valid: "+err.Error())
		return err
	case header.Command.IsProxy():
		conn.ClientTLS = reportsTLS(header)
		if client, isTCP := header.SourceAddr.(*net.TCPAddr); isTCP {
			conn.Remote = client
		}
	}
	if rest := buffered(reader); len(rest) > 0 {
		conn.Unread = bytes.Clone(rest)
	}
	return nil
}

// readAdminProxyHeader never requires a header, because a kubelet or a command sends none.
// The admin port trusts loopback, so a connection counts as that only if both the proxy and its client are.
func (f *front) readAdminProxyHeader(conn *stall.Conn) error {
	proxy := conn.Remote
	err := f.readProxyHeader(conn, false)
	if request.PeerAddress(conn.Remote.String()).IsLoopback() {
		conn.Remote = proxy
	}
	return err
}

// buffered returns the reader's own bytes, not a copy.
func buffered(reader *bufio.Reader) []byte {
	data, _ := reader.Peek(reader.Buffered()) // it cannot fail for what is buffered
	return data
}

// nginx names the family of the client's address, whatever that of its own. The library can allow that only under TCP6.
func init() { proxyproto.V1AcceptIPv4InTCP6 = true }

func allowMixedFamilies(start []byte) {
	if bytes.HasPrefix(start, []byte("PROXY TCP4 ")) {
		copy(start, "PROXY TCP6 ")
	}
}

// reportsTLS reports whether a header says that the client reached the proxy over TLS.
func reportsTLS(header *proxyproto.Header) bool {
	fields, _ := header.TLVs() // fields that cannot be read say nothing
	return slices.ContainsFunc(fields, func(field proxyproto.TLV) bool {
		return tlvparse.IsSSL(field) && tlvparse.PP2SSL{Client: field.Value[0]}.ClientSSL()
	})
}

// warnOfHeader logs at most once a second, because a proxy that is set up wrongly does the same on every connection.
func (f *front) warnOfHeader(conn *stall.Conn, fault string) {
	now := time.Now().Unix()
	before := f.headerWarned.Swap(now)
	if before != now {
		f.server.ErrorLog.Printf("closing the connection of %s, which %s", conn.Remote, fault)
	}
}
