# promtool test rules alerts_test.yml
rule_files:
  - alerts.yml

tests:
  - name: a restart is no outage
    interval: 1m
    input_series:
      - { series: 'up{job="telerule",instance="a"}', values: 1 0 1 1 0x5 }
    alert_rule_test:
      - { eval_time: 2m, alertname: TeleruleDown }
      - eval_time: 6m
        alertname: TeleruleDown
        exp_alerts:
          - exp_labels: { severity: critical, job: telerule, instance: a }
            exp_annotations:
              summary: "a does not answer, so no rule is running"

  - name: a reconnection is no outage
    interval: 1m
    input_series:
      - { series: 'telerule_mqtt_connected{instance="a"}', values: 1 0 1 1 0x5 }
    alert_rule_test:
      - { eval_time: 2m, alertname: TeleruleLinkDown }
      - eval_time: 6m
        alertname: TeleruleLinkDown
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: "a cannot reach its broker; the log says why"

  - name: a pause
    interval: 1m
    input_series:
      - { series: 'telerule_paused{instance="a"}', values: 0 0 1x5 }
    alert_rule_test:
      - { eval_time: 1m, alertname: TelerulePaused }
      - eval_time: 4m
        alertname: TelerulePaused
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: "a takes no messages, as its disk or its outbox is full"

  - name: only an outbox that grows
    interval: 1m
    input_series:
      - { series: 'telerule_outbox_events{instance="a"}', values: 0+100x30 }
      - { series: 'telerule_outbox_events{instance="draining"}', values: 9000-100x30 }
    alert_rule_test:
      - { eval_time: 5m, alertname: TeleruleOutboxGrowing }
      - eval_time: 20m
        alertname: TeleruleOutboxGrowing
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "Events pile up on a; `telerule outbox list` shows where"

  - name: only rejections that go on and are not meant
    interval: 1m
    input_series:
      - { series: 'telerule_messages_rejected_total{source="fleet",reason="malformed"}', values: 0+5x40 }
      - { series: 'telerule_messages_rejected_total{source="fleet",reason="accept"}', values: 0+5x40 }
      - { series: 'telerule_messages_rejected_total{source="fleet",reason="too_large"}', values: 0 1x40 }
    alert_rule_test:
      - { eval_time: 10m, alertname: TeleruleRejectingMessages }
      - eval_time: 20m
        alertname: TeleruleRejectingMessages
        exp_alerts:
          - exp_labels: { severity: warning, source: fleet, reason: malformed }
            exp_annotations:
              summary: "Source fleet keeps rejecting messages as malformed"

  - name: only a rule that always fails
    interval: 1m
    input_series:
      - { series: 'telerule_rule_errors_total{rule="misspelt"}', values: 0+60x70 }
      - { series: 'telerule_rule_evaluations_total{rule="misspelt"}', values: 0+60x70 }
      - { series: 'telerule_rule_errors_total{rule="partial"}', values: 0+30x70 }
      - { series: 'telerule_rule_evaluations_total{rule="partial"}', values: 0+60x70 }
    alert_rule_test:
      - { eval_time: 20m, alertname: TeleruleRuleFailing }
      - eval_time: 40m
        alertname: TeleruleRuleFailing
        exp_alerts:
          - exp_labels: { severity: warning, rule: misspelt }
            exp_annotations:
              summary: "Rule misspelt fails on nearly every message; the console says why"

  - name: a refused subscription
    interval: 1m
    input_series:
      - { series: 'telerule_ready{instance="a"}', values: 1 0 0 0 0 }
      - { series: 'telerule_mqtt_connected{instance="a"}', values: 1 1 1 1 1 }
      - { series: 'telerule_paused{instance="a"}', values: 0 0 0 0 0 }
    alert_rule_test:
      - { eval_time: 2m, alertname: TeleruleNotReady }
      - eval_time: 4m
        alertname: TeleruleNotReady
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: "The broker has not granted a a subscription or its status; the log says which"

  - name: dead letters
    interval: 1m
    input_series:
      - { series: 'telerule_dead_letters{instance="a"}', values: 0 0 3 3 }
    alert_rule_test:
      - { eval_time: 1m, alertname: TeleruleDeadLetters }
      - eval_time: 3m
        alertname: TeleruleDeadLetters
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "a has given up on 3 deliveries; see `telerule outbox retry`"

  - name: a lost session
    interval: 1m
    input_series:
      - { series: 'telerule_mqtt_gaps_total{instance="a"}', values: 0 0 1x5 }
    alert_rule_test:
      - { eval_time: 1m, alertname: TelerulePossibleGap }
      - eval_time: 3m
        alertname: TelerulePossibleGap
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "The broker lost the session of a, and perhaps messages with it"
