#!/bin/sh
# The group must exist before the files are unpacked, since it owns /etc/herdgate/tls.
set -e

getent group herdgate >/dev/null || groupadd --system herdgate
getent passwd herdgate >/dev/null ||
  useradd --system --gid herdgate --no-create-home --home-dir /nonexistent --shell /usr/sbin/nologin herdgate
