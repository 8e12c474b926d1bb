# herdgate's configuration. Each flag of `herdgate --help` is a key here.
# Everyone can read this file, so secrets go in herdgate.env.
#
# `systemctl reload herdgate` checks the file and applies it. The log names any
# changed setting that needs a restart.

# The server to cache: host:port, a URL, or unix:/path.
origin: 127.0.0.1:8000

# Where clients connect. Ports 80 and 443 work, and so does unix:/run/herdgate/http.sock.
listen: ":8080"

# The status page, metrics and purges.
admin-listen: 127.0.0.1:9180

memory-size: 256MiB

# A disk tier, which survives restarts.
#disk-path: /var/cache/herdgate
#disk-size: 10GiB

# The rules of an application: wordpress, mediawiki, django or nextjs.
#app: wordpress

# HTTPS. The group herdgate must be able to read both files. A reload reads them again.
#tls-cert: /etc/herdgate/tls/fullchain.pem
#tls-key: /etc/herdgate/tls/privkey.pem

# A balancer in front, whose X-Forwarded-* fields are trusted.
#trusted-proxies: [10.0.0.0/24]

# The first route that matches gives a request its settings.
#routes:
#  - match: {path: /api/*}
#    cache: off
