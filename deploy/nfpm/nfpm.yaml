# The .deb and .rpm. tools/dist runs nfpm at the top of the checkout, and sets the variables.
name: herdgate
arch: ${ARCH}
version: ${VERSION}
version_schema: none
release: "1"
section: web
priority: optional
maintainer: The herdgate project
description: |-
  HTTP reverse-proxy cache that asks the origin once
  herdgate caches a slow origin by its Cache-Control headers. However many
  clients and replicas want an object, the origin is asked for it once.
recommends: [ca-certificates]

rpm:
  buildhost: localhost

overrides:
  deb:
    depends: [passwd]
  rpm:
    depends: [/usr/sbin/useradd]

scripts:
  preinstall: deploy/nfpm/preinstall.sh
  postinstall: deploy/nfpm/postinstall.sh
  preremove: deploy/nfpm/preremove.sh
  postremove: deploy/nfpm/postremove.sh

# Every mode is given, so that the checkout's umask does not count.
contents:
  - {src: "${BINARY}", dst: /usr/bin/herdgate, expand: true, file_info: {mode: 0755}}
  - {src: deploy/systemd/herdgate.service, dst: /usr/lib/systemd/system/herdgate.service, file_info: {mode: 0644}}

  - {dst: /etc/herdgate, type: dir, file_info: {mode: 0755}}
  - {dst: /etc/herdgate/tls, type: dir, file_info: {mode: 0750, group: herdgate}}
  - {src: deploy/systemd/herdgate.yaml, dst: /etc/herdgate/herdgate.yaml, type: config|noreplace, file_info: {mode: 0644}}
  - {src: deploy/systemd/herdgate.env, dst: /etc/herdgate/herdgate.env, type: config|noreplace, file_info: {mode: 0600}}

  - {src: internal/operate/completion/scripts/herdgate.bash, dst: /usr/share/bash-completion/completions/herdgate, file_info: {mode: 0644}}
  - {src: internal/operate/completion/scripts/herdgate.fish, dst: /usr/share/fish/vendor_completions.d/herdgate.fish, file_info: {mode: 0644}}
  - {src: internal/operate/completion/scripts/herdgate.zsh, dst: /usr/share/zsh/vendor-completions/_herdgate, packager: deb, file_info: {mode: 0644}}
  - {src: internal/operate/completion/scripts/herdgate.zsh, dst: /usr/share/zsh/site-functions/_herdgate, packager: rpm, file_info: {mode: 0644}}

  - {dst: /usr/share/doc/herdgate, type: dir, file_info: {mode: 0755}}
  - {dst: /usr/share/doc/herdgate/docs, type: dir, file_info: {mode: 0755}}
  - {src: README.md, dst: /usr/share/doc/herdgate/README.md, file_info: {mode: 0644}}
  - {dst: /usr/share/doc/herdgate/docs/lab, type: dir, file_info: {mode: 0755}}
  - {src: docs/, dst: /usr/share/doc/herdgate/docs, file_info: {mode: 0644}}
