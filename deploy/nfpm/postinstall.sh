#!/bin/sh
# dpkg passes "configure" and any earlier version. rpm passes 1 to install, and more to upgrade.
set -e

case "$1:${2-}" in
  configure: | 1:) echo "Set origin in /etc/herdgate/herdgate.yaml, and then: systemctl enable --now herdgate" ;;
  configure:* | [2-9]:) ;;
  *) exit 0 ;;
esac

[ -d /run/systemd/system ] || exit 0
systemctl daemon-reload || true
systemctl --quiet is-active herdgate.service || exit 0

# The reload has the new binary check the file, as the service's user and with its variables.
if ! systemctl reload herdgate.service; then
  echo "herdgate was not restarted, because the new version refuses its configuration: see journalctl -u herdgate" >&2
elif command -v deb-systemd-invoke >/dev/null; then # it obeys policy-rc.d
  deb-systemd-invoke try-restart herdgate.service || true
else
  systemctl try-restart herdgate.service || true
fi
