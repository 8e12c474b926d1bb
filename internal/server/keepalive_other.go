//go:build !linux

package server

import "net"

var tcpListenConfig net.ListenConfig
