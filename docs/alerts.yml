# Sample Prometheus rules for one Perdure namespace; see telemetry.md. Tune the thresholds.
# Every worker reports the same queue and error log, so those rules take the maximum.
groups:
  - name: perdure
    rules:
      - alert: PerdureNoWorker
        expr: absent(perdure_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is being scraped
          description: Commands are accepted, but may not be executed. Run ctl workers.

      - alert: PerdureDatabaseUnreachable
        expr: perdure_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read the database"
          description: It can save nothing, and its lease will end. Run ctl doctor.

      - alert: PerdureNATSUnreachable
        expr: perdure_nats_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not connected to NATS"
          description: It finds commands by polling, and takes no calls from other processes. Run ctl doctor.

      - alert: PerdureQueueStalled
        expr: max by (site, service) (perdure_queue_oldest_age_seconds) > 300
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A command for {{ $labels.site }}:{{ $labels.service }} has waited {{ $value | humanizeDuration }}"
          description: The service may be on hold, or have no worker. Run ctl services and ctl queue.

      - alert: PerdureQueueGrowing
        expr: max by (site, service) (perdure_queue_depth) > 1000 and max by (site, service) (deriv(perdure_queue_depth[15m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Commands for {{ $labels.site }}:{{ $labels.service }} come faster than they are executed"
          description: Add workers, or raise the service's concurrency.

      - alert: PerdureAttemptsFailing
        expr: |
          sum by (site, service) (rate(perdure_command_attempts_total{outcome=~"failed|dead-lettered"}[5m]))
            / sum by (site, service) (rate(perdure_command_attempts_total{outcome!="handed-back"}[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the attempts for {{ $labels.site }}:{{ $labels.service }} fail"
          description: Run ctl errors for the cause. To stop using up attempts, run ctl services hold.

      - alert: PerdureNewDeadLetters
        expr: sum by (site, service) (increase(perdure_dead_letters_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Commands for {{ $labels.site }}:{{ $labels.service }} went to the error log"
          description: Run ctl errors, mend the cause, and run ctl errors retry.

      - alert: PerdureErrorLogUnattended
        expr: max(perdure_error_log_entries) > 0
        for: 24h
        labels: {severity: info}
        annotations:
          summary: The error log has not been empty for a day
          description: Nothing retries a dead letter by itself. Run ctl errors.

      - alert: PerdureStepsFailing
        expr: sum by (site, service) (rate(perdure_step_failures_total[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Steps of {{ $labels.site }}:{{ $labels.service }} keep failing"
          description: Run ctl count --by error,step for the cause. To stop using up attempts, run ctl services hold.

      - alert: PerdureSavesSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(perdure_save_duration_seconds_bucket[5m]))) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One save in a hundred takes over {{ $value | humanizeDuration }}"
          description: Look at the database's disk, locks and connections.

      - alert: PerdureLeaseLost
        expr: increase(perdure_leases_lost_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lost its lease"
          description: It stalled or was cut off. Its instances went on from their last saves, so steps may have run twice.

      - alert: PerdureGarbageMessages
        expr: sum(increase(perdure_garbage_messages_total[15m])) > 10
        labels: {severity: info}
        annotations:
          summary: Something else publishes on Perdure's subjects
          description: The messages are dropped. Look at the permissions in NATS.
