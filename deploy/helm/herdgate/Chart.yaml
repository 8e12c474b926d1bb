apiVersion: v2
name: herdgate
description: An HTTP reverse-proxy cache that asks the origin once
type: application
version: 0.1.0
kubeVersion: ">=1.23.0-0"
