#!/bin/sh
# dpkg passes "remove" and rpm passes 0, unless this is an upgrade.
set -e

case "$1" in
  remove | 0) ;;
  *) exit 0 ;;
esac

if [ -d /run/systemd/system ]; then
  systemctl stop herdgate.service || true
fi
# This only removes a link, and so works while systemd is not running.
if command -v systemctl >/dev/null; then
  systemctl --no-reload disable herdgate.service || true
fi
