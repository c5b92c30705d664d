apiVersion: v2
name: perdure
description: Perdure's workers, on a PostgreSQL and a NATS that you provide
type: application
version: 0.1.0
# For the sleep before a pod stops.
kubeVersion: ">=1.30.0-0"
