groups:
  - name: telerule
    rules:
      - alert: TeleruleDown
        expr: up{job="telerule"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, so no rule is running"

      - alert: TeleruleLinkDown
        expr: telerule_mqtt_connected == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its broker; the log says why"

      - alert: TeleruleNotReady
        expr: telerule_ready == 0 and telerule_mqtt_connected == 1 and telerule_paused == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The broker has not granted {{ $labels.instance }} a subscription or its status; the log says which"

      - alert: TelerulePaused
        expr: telerule_paused == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} takes no messages, as its disk or its outbox is full"

      # A busy outbox is seldom empty, but it does not keep a higher floor.
      - alert: TeleruleOutboxGrowing
        expr: min_over_time(telerule_outbox_events[5m]) > 100 and deriv(telerule_outbox_events[10m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Events pile up on {{ $labels.instance }}; `telerule outbox list` shows where"

      # What `accept` refuses is meant to be refused.
      - alert: TeleruleRejectingMessages
        expr: rate(telerule_messages_rejected_total{reason!="accept"}[10m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Source {{ $labels.source }} keeps rejecting messages as {{ $labels.reason }}"

      # A message that lacks a field fails a rule, which is normal while others have it. Leave out a rule that is
      # about a rare field with rule!="name".
      - alert: TeleruleRuleFailing
        expr: |
          rate(telerule_rule_errors_total[30m]) > 0
          and rate(telerule_rule_errors_total[30m]) >= 0.99 * rate(telerule_rule_evaluations_total[30m])
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Rule {{ $labels.rule }} fails on nearly every message; the console says why"

      - alert: TeleruleDeadLetters
        expr: telerule_dead_letters > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has given up on {{ $value }} deliveries; see `telerule outbox retry`"

      - alert: TelerulePossibleGap
        expr: increase(telerule_mqtt_gaps_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The broker lost the session of {{ $labels.instance }}, and perhaps messages with it"
