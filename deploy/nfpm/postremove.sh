#!/bin/sh
# The user and group stay, since the operator's keys may belong to them.
set -e

if [ "$1" = purge ]; then
  rm -rf /var/cache/herdgate
fi
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload || true
fi
